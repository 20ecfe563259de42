"""What SMPP and UCP connections do alike."""

import asyncio
from contextlib import AsyncExitStack

import pytest
from structlog.testing import capture_logs

from engine.catalogue.faults import BadCatalogue
from engine.outbound import fan_out
from engine.sandbox.network import Faults
from tests.gateways.rig import LINKS, NUMBER, until
from tests.world import A, B, numbers

pytestmark = pytest.mark.slow

LONG = "ECHO " + "a" * 148 + "b" * 153 + "c" * 20
ACKS = {"smpp": "deliver_sm_resp", "ucp": "52 ack"}
THROTTLED = {"smpp": 0x58, "ucp": 4}


@pytest.fixture(params=LINKS)
async def rig(request, gateway, world):
    rig = await gateway(request.param)
    await world.settle()
    return rig


async def test_nothing_is_acknowledged_before_it_is_committed(rig, world):
    sms = rig.simulator.text(A, NUMBER, "ECHO")
    async with world.core.transaction(alone=True) as tx:
        offering = asyncio.create_task(world.network.run_due())
        waiting = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
        await until(lambda: tx.sql.fetchval(waiting))
        assert await rig.simulator.ping()
        assert (sms.is_reported, ACKS[rig.kind] in rig.simulator.seen) == (False, False)
    await offering
    assert (sms.is_reported, await rig.heard()) == (True, ["ECHO"])


async def test_what_could_not_be_stored_is_refused_and_comes_again(rig, world):
    await world.rows("ALTER TABLE inbound_messages ADD CONSTRAINT broken CHECK (false)")
    sms = rig.simulator.text(A, NUMBER, "ECHO")
    await world.settle()
    assert not sms.is_reported
    await world.rows("ALTER TABLE inbound_messages DROP CONSTRAINT broken")
    await rig.settle()
    assert world.phone().received == ["Heard"]


async def test_parts_come_in_any_order_with_repeats_and_across_a_restart(rig, world):
    held = []

    def third_first_then_hold(parts):
        held.append(parts[1])
        return [parts[2], parts[0], parts[2]]

    rig.simulator.part_order = third_first_then_hold
    rig.simulator.text(A, NUMBER, LONG)
    await world.settle()
    assert await rig.heard() == []
    await world.restart()
    world.clock.advance(3600)  # an outage
    rig.simulator.part_order = lambda _: held * 2
    rig.simulator.text(B, NUMBER, LONG)
    await world.settle()
    await world.wait(700)
    assert (await rig.heard(), await world.flags()) == ([LONG], [])


async def test_of_a_message_that_never_completes_only_a_stop_counts(rig, world):
    await rig.subscribe()
    rig.simulator.part_order = lambda parts: parts[:1]
    rig.simulator.text(A, NUMBER, "STOP " + "x" * 200)
    rig.simulator.text(B, NUMBER, "NEWS " + "x" * 200)
    await world.settle()
    await world.wait(600)
    assert (await world.state(A, "news"), await world.state(B, "news")) == ("ended", None)
    assert (await world.flags(), await world.rows("TABLE incoming_parts")) == (["incomplete"], [])


async def test_no_more_than_the_window_is_unanswered_and_only_that_is_in_doubt(rig, world):
    await rig.set(window=3, timeout_seconds=0.5)
    for msisdn in numbers(4):
        await rig.order(to=msisdn)
    world.network.faults.hang = 1
    await world.node.catch_up()
    states = "SELECT state, count(*) FROM messages GROUP BY 1 ORDER BY 1"
    assert await world.rows(states) == [("in_doubt", 3), ("queued", 1)]
    world.network.faults.hang = 0
    await rig.settle()
    assert [len(world.phone(msisdn).log) for msisdn in numbers(4)] == [1] * 4


async def test_throttling_is_backed_off_from_and_no_part_is_sent_twice(rig, world):
    rig.simulator.refusals = [THROTTLED[rig.kind], 0x14 if rig.kind == "smpp" else 4]
    message_id = await rig.order()
    await world.settle()
    await world.wait(1)
    assert len(rig.simulator.refusals) == 1
    await rig.settle(rounds=4)
    assert await rig.outcome(message_id) == "delivered"
    rig.simulator.refusals = [0, THROTTLED[rig.kind]]
    assert await rig.send("x" * 400) == "delivered"
    assert world.phone().received == ["Hello", "x" * 400]


async def test_a_dead_link_is_noticed_and_reconnecting_backs_off(rig, world):
    await rig.set(timeout_seconds=0.5)
    await world.settle()
    rig.simulator.is_mute = True
    await world.wait(30)
    assert await world.flags() == ["not_receiving"]
    await rig.go_down()
    with capture_logs() as logs:
        for _ in range(32):
            await world.wait(1)
    assert 3 <= [each["event"] for each in logs].count("link_failed") <= 5
    rig.simulator.is_mute = False
    await rig.come_up()
    await world.wait(60)
    assert (rig.simulator.links, await world.flags()) == (1, [])


async def test_garbage_ends_the_connection_with_a_clear_line(rig, world):
    for garbage in (
        b"\xff\xff\xff\xff",
        b"GET / HTTP/1.1\r\n\r\n",
        b"\x0200/00020/O/31/" + b"0" * 99,
    ):
        with capture_logs() as logs:
            rig.simulator.inject(garbage)
            await until(lambda: not rig.simulator.links)
        assert "it sent garbage" in next(e["cause"] for e in logs if e["event"] == "link_lost")
        await world.wait(60)
        await world.wait(60)
    assert (await rig.text("ECHO"), await world.flags()) == ("Heard", ["unreadable"])


@pytest.mark.parametrize("kind", LINKS)
async def test_one_node_connects_and_another_takes_over(gateway, world, kind):
    rig = await gateway(kind, connections=3)
    async with AsyncExitStack() as first:
        await first.enter_async_context(world.another_node(ticking=True))
        await until(lambda: rig.simulator.links == 3)
        async with world.another_node(ticking=True):
            await rig.order(to=A)
            await until(lambda: world.phone().log)
            await first.aclose()
            await rig.order(to=B)
            await until(lambda: world.phone(B).log and rig.simulator.links == 3)
    assert rig.simulator.most_links == 3
    with pytest.raises(BadCatalogue, match="over connection_limit"):
        await rig.set(connections=5)


async def test_a_message_that_waited_too_long_for_the_window_is_cleared_again(rig, world):
    await rig.set(window=1)
    await rig.subscribe(A, B)
    push = await world.order("News", channel="news")
    await fan_out.fan_out(world.core)
    sender = world.node._stations["free"].sender
    [claim] = await sender.claim()
    await world.api("DELETE", f"/subscribers/{B}/subscriptions")
    deliver = rig.simulator._courier.deliver
    rig.simulator._courier.deliver = lambda *order: (world.clock.advance(2), deliver(*order))
    await sender.deliver(claim)
    await rig.settle()
    assert await world.states(push) == {"delivered": 1, "cancelled": 1}


async def test_an_error_of_the_whole_account_does_not_fail_the_whole_push(rig, world):
    await rig.subscribe(*numbers(30))
    rig.simulator.account.credits = 0
    push = await rig.push()
    rig.simulator.account.credits = None
    await rig.settle(rounds=12)
    assert (await world.states(push))["delivered"] >= 15


async def test_a_stop_counts_as_8_bit_data_and_packed(rig, world):
    stops = [
        (fault, text) for fault in ("eight_bit", "packed") for text in ("STOP", "END", "Lopeta.")
    ]
    everyone = numbers(len(stops))
    await rig.subscribe(A, *everyone)
    for (fault, text), msisdn in zip(stops, everyone, strict=True):
        world.network.faults = Faults(**{fault: 1})
        rig.simulator.text(msisdn, NUMBER, text)
    world.network.faults = Faults(eight_bit=1)
    assert await rig.text("ECHO ä") == "Heard ä"
    assert {await world.state(msisdn, "news") for msisdn in everyone} == {"ended"}
    assert await world.state(A, "news") == "active"


async def test_a_long_message_is_delivered_when_all_of_its_parts_are(rig, world):
    long, centre = "x" * 400, rig.simulator
    centre.report_only_on(1)
    message_id = await rig.order(long)
    await world.wait(2)
    assert await rig.outcome(message_id) == "sent"
    await world.check_promises()
    centre.release_receipts()
    await world.wait(2)
    assert await rig.outcome(message_id) == "delivered"

    centre.refusals = [0, 0, 99]
    cut_short = await rig.order(long, B)
    await world.wait(2)
    assert ((await rig.outcome(cut_short))[0], await world.flags()) == ("failed", [])

    centre.report_only_on(3)
    message_id = await rig.order(long)
    await world.wait(2)
    await world.wait(8 * 86400)  # by now the centre would have said that the others expired
    assert await rig.outcome(message_id) == "delivered"
    assert (await rig.outcome(cut_short))[0] == "failed"
    await rig.set(reports_on="one_part")
    assert await rig.send(long) == "delivered"
