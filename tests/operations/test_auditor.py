"""With a guard switched off, the engine does wrong and its own books agree. `verify` must not."""

import pytest
from msgspec.structs import replace

from billing import verdict
from engine.catalogue.matching import Matcher
from engine.catalogue.senders import OwnNumbers
from engine.consent import refunds
from engine.delivery import reconcile
from engine.gateways.steam.callbacks import SteamCallbacks
from engine.imports import subscribers as importing
from engine.inbound import buying, case, decision, joining, recent
from engine.operations.verify import verify
from engine.outbound import clearance
from subscriptions import consent, eligibility, gate
from tests.stories import DAY, block, erase, import_list, on_horoscope
from tests.world import A, milliseconds

pytestmark = pytest.mark.slow


@pytest.fixture
def finds(world):
    async def look(promise, said):
        breaches = (await verify(world.core)).breaches
        assert [each.promise for each in breaches if said in each.what] == [promise], breaches

    world.expects_breach = True
    return look


async def nothing(*_):
    pass


@pytest.mark.parametrize("guard", ["the ending", "the reading"])
async def test_a_push_billed_an_hour_after_a_stop(world, finds, monkeypatch, guard):
    await world.subscribe()
    if guard == "the ending":
        monkeypatch.setattr(consent, "withdraw", lambda *_: None)
    else:
        monkeypatch.setattr(Matcher, "match", lambda *_: None)
    await world.mo("Stop")
    await world.wait(3600)
    await world.push()
    assert world.phone().paid_cents == 95
    await finds(2, "sent after a STOP")
    await finds(2, "billed after a STOP")


async def test_a_join_that_was_sent_before_the_stop(world, finds, monkeypatch):
    sent = milliseconds(world.clock.now())
    await world.wait(10)
    await world.mo("STOP")
    monkeypatch.setattr(consent, "is_stopped_since", lambda *_: False)
    await world.mo("HORO", scts=sent)
    await world.wait(90)
    await world.push()
    await finds(2, "sent after a STOP")


@pytest.mark.parametrize("withdraw", [block, erase])
async def test_an_unflagged_charge_after_a_withdrawal(world, finds, monkeypatch, withdraw):
    monkeypatch.setattr(refunds, "watch_unbilled", nothing)
    answer = await world.mo("sää")
    await world.wait(5)
    await withdraw(world)
    await world.wait(5)
    await world.report(answer)
    await finds(2, "a block or an erasure")


async def test_a_two_euro_keyword_charged_at_thirty(world, finds, monkeypatch):
    buy = buying.buy
    monkeypatch.setattr(buying, "buy", lambda *given: replace(buy(*given), reply_cents=3000))
    assert (await world.mo("sää")).headers["X-Pipe-Charge"] == "3000"
    await finds(1, "above the price that the catalogue had")


@pytest.mark.parametrize("text", ["sää", "HORO"])
async def test_a_price_raised_after_the_text_was_sent(world, finds, monkeypatch, text):
    monkeypatch.setattr(case.Situation, "as_it_was", lambda *_: None)
    sent = milliseconds(world.clock.now()) + 1
    await world.wait(60)
    await world.apply(on_horoscope(price_cents=300) | {"keywords.weather.price_cents": 300})
    await world.mo(text, scts=sent)
    await finds(1, "raised after they were sent")


@pytest.mark.parametrize("before", [[], ["sää", "sää ok"]], ids=["never asked", "used up"])
async def test_a_purchase_without_its_ok(world, finds, monkeypatch, before):
    await world.apply({"shortcodes.16233.confirm_above_cents": 100})
    for text in before:
        await world.text(text)
    monkeypatch.setattr(buying, "needs_ok", lambda *_: False)
    await world.text("sää ok")
    await finds(1, "without the OK")


async def test_a_join_without_its_ok(world, finds, monkeypatch):
    await world.apply(on_horoscope(confirm=True))
    monkeypatch.setattr(joining, "rule_on", lambda *_: gate.Ruling.JOIN)
    await world.text("HORO")
    await finds(2, "without the OK")


async def test_a_charge_to_a_blocked_number_even_once_the_block_is_lifted(
    world, finds, monkeypatch
):
    await block(world)
    await world.wait(5)
    monkeypatch.setattr("engine.inbound.messages.Account", lambda owner, *_: case.Account(owner))
    await world.text("sää")
    await finds(1, "was blocked")
    await world.wait(5)
    await world.api("DELETE", f"/subscribers/{A}/block")
    await finds(1, "was blocked")


@pytest.mark.parametrize(
    "rule", ["max_per_day", "max_per_week", "max_per_month", "reconfirm_after_messages"]
)
async def test_three_pushes_under_a_cap_of_one(world, finds, monkeypatch, rule):
    await world.apply(on_horoscope(**{rule: 1}))
    monkeypatch.setattr(clearance, "eligibility", lambda *_: eligibility.Send(95))
    monkeypatch.setattr("engine.consent.reconfirmation.ask_again", nothing)
    await world.subscribe()
    for text in ("One", "Two", "Three"):
        await world.push(text)
    assert world.phone().paid_cents == 285
    await finds(2, "past a cap")


async def test_a_push_after_the_term(world, finds, monkeypatch):
    await world.apply(on_horoscope(term_days=1))
    await world.subscribe()
    await world.rows("UPDATE subscriptions SET ends_at = NULL")
    await world.wait(DAY)
    await world.push()
    await finds(2, "a term")


@pytest.mark.parametrize("order", [1, -1])
async def test_disagreeing_reports_settled_by_their_arrival(world, finds, monkeypatch, order):
    monkeypatch.setattr(
        reconcile, "judge", lambda all, at: verdict.judge([max(all, key=lambda r: r.id)], at)
    )
    answer = await world.mo("sää")
    for status, stamp in zip(("DELIVERED", "DELIVERY_FAILED")[::order], (2000, 1000), strict=True):
        await world.report(answer, status, dlrdt=stamp)
    await finds(4, "disagreeing reports")


@pytest.mark.parametrize("reader", ["read_message", "read_report"])
async def test_a_blank_raw_callback(world, finds, monkeypatch, reader):
    read = getattr(SteamCallbacks, reader)
    monkeypatch.setattr(SteamCallbacks, reader, lambda *given: replace(read(*given), raw=b""))
    await world.text("sää")
    await finds(5, "raw callback is blank")


@pytest.mark.parametrize("ending", ["stop and rename", "erasure", "term"])
async def test_an_import_on_a_consent_older_than_the_ending(world, finds, monkeypatch, ending):
    await world.apply(on_horoscope(term_days=1))
    await world.text("STOP HORO" if ending == "stop and rename" else "HORO")
    if ending == "erasure":
        await erase(world)
    await world.wait(2 * DAY)
    renamed = world.source.replace("channels.horoscope", "channels.stars")
    world.source = renamed if ending == "stop and rename" else world.source
    await world.apply({})
    monkeypatch.setattr(importing, "rule_on", lambda *_: gate.Ruling.JOIN)
    [channel] = world.core.revision.catalogue.channels
    assert await import_list(world, channel=channel) == (1, [])
    await finds(2, "older than their last ending")


async def test_a_charge_to_what_is_not_a_person(world, finds, monkeypatch):
    monkeypatch.setattr(OwnNumbers, "is_person", lambda *_: True)
    await world.mo("sää", "16100")
    await finds(1, "not a person")


async def test_a_charge_for_an_echo(world, finds, monkeypatch):
    monkeypatch.setattr(recent, "load", nothing)
    await world.text(await world.text("sää Ii"))
    await finds(1, "our own text")


async def test_an_unflagged_mo_billed_stop(world, finds, monkeypatch):
    monkeypatch.setattr(decision, "_SERVED", tuple(case.Outcome))
    await world.text("STOP", to="16232")
    await finds(1, "bought nothing")
