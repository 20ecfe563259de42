"""URLs with several hosts."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from urllib.parse import urlsplit

import pytest

from engine.clock import Clock
from engine.core import Core
from engine.database import hosts
from engine.database.migrate import migrate
from engine.database.session import Session
from engine.errors import Unavailable
from engine.sandbox.http import accepting
from engine.settings import Settings
from tests.chaos.proxy import wire_to
from tests.database.servers import primary, standby_of, url_of
from tests.operations.copies import query


@asynccontextmanager
async def hanging():
    """The address of a host that never answers, and a list that grows with each call to it."""
    calls = []

    async def listen(reader, _):
        calls.append(1)
        await reader.read()

    async with accepting(listen) as port:
        yield f"127.0.0.1:{port}", calls


@pytest.fixture
def behind(database_url):
    """Gives the database's URL with other hosts before its own."""
    with wire_to(database_url) as wire:
        own = urlsplit(wire.url).netloc.rpartition("@")[2]
        yield lambda *others: wire.url.replace(own, ",".join([*others, own]))


async def test_hosts_that_hang_or_refuse_are_passed_over_and_then_left_alone(behind, monkeypatch):
    monkeypatch.setattr(hosts, "_HEAD_START_SECONDS", 0.05)
    async with hanging() as (first, calls), hanging() as (third, _):
        url = behind(first, "127.0.0.1:1", third) + "&connect_timeout=0"
        await migrate(url)
        monkeypatch.setattr(hosts, "_HEAD_START_SECONDS", 3600)
        async with Core.open(url, Settings({}), Clock()) as core:
            async with core.transaction(for_callbacks=True) as tx:
                assert await tx.sql.fetchval("SELECT 1") == 1
            await (session := Session(url, {})).renew(["steam"])
            assert session.holds("steam")
            session.close()
        assert len(calls) == 1


async def test_when_no_host_serves_each_ones_cause_is_told():
    async def not_postgres(reader, writer):
        await reader.read(1)
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    async with hanging() as (silent, _), accepting(not_postgres) as port:
        url = f"postgresql://me:hush@127.0.0.1:1,{silent},127.0.0.1:{port}/sms?connect_timeout=1"
        with pytest.raises(Unavailable) as lost:
            await migrate(url)
    assert str(lost.value) == (
        "The database cannot be reached: 127.0.0.1:1: Connection refused; "
        f"{silent}: it did not answer in 1 s; 127.0.0.1:{port}: it does not answer like PostgreSQL."
    )


async def test_a_node_on_a_read_only_database_is_not_ready_until_that_ends(world, server):
    [name] = await world.column("SELECT current_database()")
    change = f"ALTER DATABASE {name} SET default_transaction_read_only = "
    await asyncio.to_thread(server.execute, f"{change} on")
    await world.restart()
    assert (await world.http.get("/readyz")).status_code == 503
    assert (await world.mo("sää", dlrid="1")).status_code == 503
    await asyncio.to_thread(server.execute, f"{change} off")
    assert (await world.http.get("/readyz")).status_code == 200
    assert (await world.mo("sää", dlrid="1")).status_code == 200


@pytest.mark.slow
async def test_the_pools_and_the_session_follow_the_primary():
    async def ports_written_to(core, count=3):
        async with AsyncExitStack() as stack:
            ports = set()
            for for_callbacks in [False, True] * count:
                tx = await stack.enter_async_context(core.transaction(for_callbacks=for_callbacks))
                await tx.sql.execute("DELETE FROM leases")
                ports.add(await tx.sql.fetchval("SELECT inet_server_port()"))
            return ports

    with primary() as old:
        name = old.new_database(default_transaction_isolation="serializable")
        await migrate(url_of(name, old.address))
        with standby_of(old) as new:
            # A backup and the doctor can do with a standby. Nothing that writes can.
            alone = url_of(name, "127.0.0.1:1", new.address)
            assert await query(alone, "SELECT pg_is_in_recovery()") == [(True,)]
            with pytest.raises(Unavailable, match="read-only standby"):
                await migrate(alone)

            await migrate(url := url_of(name, new.address, old.address))
            session = Session(url, {})
            async with Core.open(url, Settings({}), Clock()) as core:
                await session.renew(["steam"])
                assert await ports_written_to(core) == {old.port}

                new.control("promote")
                old.psql("ALTER SYSTEM SET default_transaction_read_only = on")
                old.control("reload")
                with pytest.raises(Unavailable, match="read-only"):  # noqa: PT012
                    for _ in range(10_000):  # until the server has heard the signal
                        await ports_written_to(core, 1)
                assert await ports_written_to(core) == {new.port}
                await session.renew(["steam"])
                assert new.psql("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'") == "1"

                old.psql("ALTER SYSTEM RESET default_transaction_read_only")
                old.control("reload")
                await asyncio.to_thread(new.control, "stop", "--mode=immediate")
                with pytest.raises(Unavailable, match="former primary"):
                    await ports_written_to(core)
            session.close()
