"""Losing the database, or a node, in the ways that nobody is told about."""

import asyncio
from contextlib import AsyncExitStack
from datetime import UTC, datetime

import pytest

from engine.database import locks, pool, session
from engine.errors import Unavailable
from tests.chaos.proxy import wire_to
from tests.chaos.real import real_node, soon
from tests.command import get
from tests.gateways.rig import Rig, until
from tests.world import TOKEN, A

pytestmark = pytest.mark.slow

PURCHASE = f"/gateways/steam/{TOKEN}/mo?msisdn={A}&to=16233&msg=S%C4%C4&dlrid="


async def test_a_node_that_lost_the_database_catches_up_by_itself(world, tmp_path):
    await world.until(datetime.now(UTC).isoformat())
    with wire_to(world.database_url) as wire:
        async with real_node(world, tmp_path, database_url=wire.url) as node:
            assert get(f"{node.url}{PURCHASE}1").headers["X-Pipe-Charge"] == "200"
            wire("down")
            paths = (f"{PURCHASE}2", "/readyz", "/healthz")
            assert [get(node.url + path).status_code for path in paths] == [503, 503, 200]
            await world.apply({"keywords.weather.price_cents": 95})
            await world.post("/messages", gateway="steam", to=A, sender="16233", text="Meanwhile")
            wire("up")
            await soon(lambda: "Meanwhile" in world.phone().received)
            assert get(f"{node.url}{PURCHASE}2").headers["X-Pipe-Charge"] == "95"


async def test_a_commit_whose_answer_was_lost_charges_once(world):
    with wire_to(world.database_url) as wire:
        world.database_url = wire.url
        await world.restart()
        wire("lose_commit")
        assert (await world.mo("sää", dlrid="1")).status_code == 503
        assert await world.money() == {"pending": 200}
        assert (await world.mo("sää", dlrid="1")).headers["X-Pipe-Charge"] == "200"
        assert await world.money() == {"pending": 200}
        world.database_url = wire.database_url
        await world.restart()


async def test_one_silent_connection_condemns_the_whole_pool(database_url, monkeypatch):
    with wire_to(database_url) as wire:
        database = await pool.Database.open(wire.url, 4)
        async with AsyncExitStack() as stack:
            for _ in range(4):
                await stack.enter_async_context(database.connection())
        wire("silence")
        with monkeypatch.context() as patch:
            patch.setattr(pool, "_TRANSACTION_SECONDS", 0.1)
            with pytest.raises(Unavailable):
                async with database.connection() as sql:
                    await sql.execute("SELECT")
        async with AsyncExitStack() as stack:
            for _ in range(4):
                sql = await stack.enter_async_context(database.connection())
                assert await sql.fetchval("SELECT 1") == 1
        await database.close()


async def test_a_node_frozen_in_the_middle_of_a_statement_loses_its_locks(world, monkeypatch):
    """Having prepared a statement, PostgreSQL waits for the rest with no timeout running."""
    frozen, reader = await pool.connect(world.database_url), await pool.connect(world.database_url)
    await frozen.execute(f"BEGIN; SELECT pg_advisory_xact_lock_shared({locks.CATALOGUE})")
    for sql in (frozen, reader):
        await sql.prepare("SELECT 'never run'")
    other = session.Session(world.database_url, {})
    monkeypatch.setattr(session, "_FROZEN_SECONDS", 3600)
    await other.renew([])
    assert await frozen.fetchval("SELECT 'in time'")
    await frozen.prepare("SELECT 'nor this'")
    monkeypatch.setattr(session, "_FROZEN_SECONDS", 0)
    for _ in range(1000):
        await other.renew([])
        await asyncio.sleep(0.02)
        if frozen.is_closed():
            break
    assert (frozen.is_closed(), await reader.fetchval("SELECT 'spared'")) == (True, "spared")
    other.close()
    await reader.close()


async def test_the_links_of_a_node_that_is_cut_off_or_killed_go_to_another(world, tmp_path):
    rig = await Rig.open(world, "smpp", connections=2)
    with wire_to(world.database_url) as wire:
        async with real_node(world, tmp_path, database_url=wire.url) as node:
            await until(lambda: rig.simulator.links == 2)
            wire("down")
            await until(lambda: rig.simulator.links == 0)
            wire("up")
            await until(lambda: rig.simulator.links == 2)
            async with world.another_node(ticking=True):
                node.kill()
                await soon(lambda: node.poll() is not None)
                await rig.order()
                await until(lambda: world.phone().received == ["Hello"])
                await until(lambda: rig.simulator.links == 2)
            await until(lambda: rig.simulator.links == 0)
    assert rig.simulator.most_links == 2


async def test_a_gateway_that_a_node_no_longer_has_is_free_for_another(database_url):
    first, second = (session.Session(database_url, {}) for _ in range(2))
    for kept, holders in ((["a", "b"], [first, first]), (["b"], [second, first])):
        await first.renew(kept)
        await second.renew(["a", "b"])
        assert [[s for s in (first, second) if s.holds(name)] for name in "ab"] == [
            [each] for each in holders
        ]
    first.close()
    second.close()
