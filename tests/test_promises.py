"""Any mix of joins, stops, purchases, pushes and faulty callbacks, judged by the phones' bills."""

import random
from collections import Counter
from datetime import timedelta

import pytest

from engine.sandbox.network import Condition, Faults
from tests.world import CLOSED, NO_CREDIT, REFUSED, SWITCHED_OFF, numbers

LIMIT_CENTS = 900
PHONES = [*numbers(5), NO_CREDIT, CLOSED, REFUSED, SWITCHED_OFF]
TEXTS = ["HORO"] * 4 + ["sää"] * 3 + ["STOP", "stop horo", "ohje", "mitä"]


class Consent:
    """A separate, simple model: what the engine had been told by the time of each call."""

    def __init__(self, world):
        self._world = world
        self.wrongs = []

    async def watch(self, request):
        world = self._world
        world.script.append(self.watch)
        for msisdn in world.sends[-1]["msisdn"]:
            heard = await world.rows(
                "SELECT text, sent_at, received_at FROM inbound_messages JOIN subscribers s "
                "ON s.id = subscriber_id WHERE msisdn = $1 ORDER BY inbound_messages.id",
                msisdn,
            )
            joined_at, stopped_at = None, None
            for text, sent_at, received_at in heard:
                if text.upper().startswith("STOP"):
                    joined_at, stopped_at = None, max(sent_at, stopped_at or sent_at)
                elif text == "HORO" and not (stopped_at and sent_at <= stopped_at):
                    joined_at = received_at
            if not joined_at or world.clock.now() < joined_at + timedelta(seconds=90):
                self.wrongs.append((msisdn, heard))
        return await world.steam.handle(request)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 8))]
)
async def test_the_promises_hold_and_the_ledger_equals_the_phone_bills(world, seed):
    chance, consent = random.Random(seed), Consent(world)
    await world.apply({"limits.per_month_cents": LIMIT_CENTS})
    world.script = [consent.watch]
    world.network.faults = Faults(
        repeat=0.3, reorder=0.5, lose_answers=0.2, drop=0.1, fail_after=0.1, fail=0.1
    )
    for step in range(120):
        world.clock.advance(0.01)
        match chance.choices(["text", "vote", "push", "wait", "trouble"], [12, 1, 3, 5, 1])[0]:
            case "text":
                await world.text(chance.choice(TEXTS), chance.choice(PHONES))
            case "vote":
                await world.text("ääni", chance.choice(PHONES), "16232")
            case "push":
                await world.push(f"Push {step}", price_cents=chance.choice([50, 95]))
            case "wait":
                await world.wait(chance.choice([1, 3, 20, 89, 91]))
            case "trouble":
                world.phone(chance.choice(numbers(5))).condition = chance.choice(
                    [Condition.FINE, Condition.FINE, Condition.NO_CREDIT, Condition.CLOSED]
                )
    world.network.faults = Faults()
    for seconds in (10, 300, 300, 4 * 3600, 3 * 86400, 86400):
        await world.wait(seconds)
    assert world.network.is_idle

    ledger = await world.rows(
        "SELECT msisdn, sum(quantity * price_cents) FROM ledger_entries JOIN subscribers s "
        "ON s.id = subscriber_id WHERE state = 'billed' GROUP BY 1"
    )
    bills = Counter({msisdn: world.phone(msisdn).paid_cents for msisdn in PHONES})
    assert +Counter(dict(ledger)) == +bills
    assert (await world.money())["gross"] == bills.total()
    assert "pending" not in await world.money()
    assert (consent.wrongs, len(world.sends) > 3) == ([], True)
    for msisdn in PHONES:
        log = world.phone(msisdn).log
        assert sum(sms.charged_cents for sms in log if not sms.is_outgoing) <= LIMIT_CENTS
        pushed = [sms.text for sms in log if sms.text.startswith("Push")]
        assert len(pushed) == len(set(pushed))
