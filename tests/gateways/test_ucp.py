import asyncio
from contextlib import suppress

import pytest

from engine.gateways.ucp.frames import frame
from engine.sandbox.network import Condition
from tests.gateways.rig import NUMBER, until
from tests.ports import free_port
from tests.world import A

pytestmark = pytest.mark.slow


async def test_the_operator_may_connect_to_us_from_allowed_addresses_only(gateway, world):
    port = free_port()
    rig = await gateway("ucp", listen=f"127.0.0.1:{port}", allow_from=["127.0.0.1/32"])
    await world.settle()
    reader, writer = await asyncio.open_connection("127.0.0.1", port, local_addr=("127.0.0.2", 0))
    writer.write(frame(31, ["1", "0539"], 0))
    with suppress(ConnectionError):
        assert await reader.read(100) == b""
    writer.close()
    await rig.go_down()  # so that the operator's connection is the only one
    await rig.simulator.push_to("127.0.0.1", port)
    await rig.text("ECHO pushed")
    assert await rig.heard() == ["ECHO pushed"]


async def test_a_wrong_checksum_and_a_strange_operation_are_refused_and_the_link_goes_on(
    gateway, world
):
    rig = await gateway("ucp")
    await world.settle()
    rig.simulator.inject(frame(52, [""] * 33, 90)[:-3] + b"00\x03" + frame(57, [""], 91))
    await until(lambda: {"52 nack", "57 nack"} <= set(rig.simulator.seen))
    world.network.violations.clear()
    assert (await rig.simulator.ping(), await rig.text("ECHO")) == (True, "Heard")
    assert len(await world.get("/gateways/free/unread")) == 2


async def test_a_text_may_come_as_operation_01(gateway, world):
    rig = await gateway("ucp")
    await rig.subscribe()
    rig.simulator.inject(frame(1, [NUMBER, A, "", "3", b"STOP".hex().upper()], 92))
    await until(lambda: "01 ack" in rig.simulator.seen)
    assert await world.state(channel="news") == "ended"


async def test_error_codes_refuse_the_message_or_pause_the_gateway(gateway):
    rig = await gateway("ucp")
    for code, outcome in {
        1: "delivered",
        2: ("failed", "syntax_error"),
        4: "delivered",
        6: ("failed", "number_refused"),
        7: "delivered",
        24: ("failed", "too_long"),
        99: ("failed", "UCP error 99"),
    }.items():
        rig.simulator.refusals = [code]
        assert await rig.send() == outcome


async def test_transaction_numbers_come_round_and_unknown_subscribers_leave(gateway, world):
    rig = await gateway("ucp", window=100, rate_per_second=0)
    rig.simulator.rate_per_second = 0
    await rig.subscribe()
    for _ in range(12):
        await rig.order("x" * 1500)
    await rig.settle()
    assert world.phone().received.count("x" * 1500) == 12
    world.phone().condition = Condition.CLOSED
    for _ in range(3):
        await rig.push()
    assert await world.state(channel="news") == "ended"
