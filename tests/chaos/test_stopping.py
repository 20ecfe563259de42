import asyncio
import socket
import sys
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest

from engine.database.pool import connect
from tests.chaos.balancer import exchange
from tests.chaos.real import real_node, soon
from tests.command import Piippu
from tests.world import TOKEN, A, numbers

PURCHASE = f"/gateways/steam/{TOKEN}/mo?msisdn={A}&to=16233&msg=S%C4%C4&dlrid=1"
_WAITING = (
    "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
)

pytestmark = pytest.mark.slow


def is_closed(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


@pytest.mark.parametrize("workers", [1, 2])
async def test_sigterm_finishes_what_is_under_way_and_leaves_nothing_in_doubt(
    world, tmp_path, workers
):
    await world.until((datetime.now(UTC) - timedelta(seconds=100)).isoformat())
    await world.apply({"gateways.steam.outage_wait_seconds": 0, "gateways.steam.connections": 2})
    await world.subscribe(*numbers(150))
    may_answer = asyncio.Event()

    async def slowly(request):
        answer = await world.steam.handle(request)
        await may_answer.wait()
        return answer

    world.script = [slowly] * 100
    async with real_node(world, tmp_path, "--workers", workers) as node:
        push_id = await world.order()
        await soon(lambda: len(world.requests) >= 2)
        idle = await asyncio.open_connection("127.0.0.1", node.port)
        await exchange(*idle, "/healthz")
        busy = await asyncio.open_connection("127.0.0.1", node.port)
        jam = await connect(world.database_url)
        await jam.execute(f"BEGIN; INSERT INTO subscribers VALUES (DEFAULT, '{A}', now())")
        asking = asyncio.create_task(exchange(*busy, PURCHASE))
        while not await world.rows(_WAITING):
            await asyncio.sleep(0.02)
        node.terminate()
        await soon(lambda: "stopping" in node.output())
        if workers == 1:  # of two, the one that is not sending leaves at once
            assert not is_closed(node.port)
        may_answer.set()
        await soon(lambda: is_closed(node.port))
        node.terminate()
        await jam.close()
        assert (await asking).headers["X-Pipe-Charge"] == "200"
        await soon(lambda: node.poll() is not None)
    assert node.returncode == 0, node.output()
    got = sum("Today's stars" in world.phone(msisdn).received for msisdn in numbers(150))
    assert got == 40 or workers > 1
    assert await world.states(push_id) == +Counter(sent=got, queued=150 - got)


def test_a_caller_that_never_finishes_its_request_does_not_hold_up_sigterm(tmp_path, database_url):
    impatient = "from engine.api import server; server._DRAIN_SECONDS = 0.2"
    program = [sys.executable, "-c", f"{impatient}; from engine.cli.main import main; main()"]
    piippu = Piippu(tmp_path, program, PIIPPU_DATABASE_URL=database_url)
    token = piippu.run("token", "create", "slow", "--role", "admin").strip()
    with piippu.serving() as node, socket.create_connection(("127.0.0.1", node.port)) as slow:
        slow.sendall(
            f"POST /api/v1/messages HTTP/1.1\r\nHost: piippu\r\nAuthorization: Bearer {token}\r\n"
            "Content-Length: 2\r\nExpect: 100-continue\r\n\r\n".encode()
        )
        assert b"100 Continue" in slow.recv(100)
        node.terminate()
        assert node.wait(60) == 0
    assert "requests_abandoned" in node.output()
