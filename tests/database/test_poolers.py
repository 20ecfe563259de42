"""Through PgBouncer."""

import asyncio
import io
from contextlib import AsyncExitStack

import asyncpg
import pytest

from engine.clock import Clock
from engine.core import Core
from engine.database.migrate import migrate
from engine.database.pool import connect
from engine.database.session import Session
from engine.errors import Refusal, Unavailable
from engine.operations.backup import back_up
from engine.settings import Settings
from tests.database.servers import pgbouncer, url_of
from tests.operations.copies import query
from tests.world import World

pytestmark = pytest.mark.slow

IGNORING = "synchronous_commit,idle_in_transaction_session_timeout,plan_cache_mode,jit,options"


@pytest.mark.parametrize("settings", [{}, {"ignore_startup_parameters": IGNORING}])
async def test_in_session_mode_a_node_works_and_commits_durably(postgres, settings):
    name = postgres.new_database(synchronous_commit="off")
    with pgbouncer(postgres, **settings) as address:
        await migrate(url := url_of(name, address, query="options=-c+work_mem%3D9MB"))
        async with AsyncExitStack() as stack:
            world = await World.open(stack, url)
            await world.subscribe()
            await world.push()
            assert await world.money() == {"gross": 95}
            await (session := Session(url, {})).renew(["steam"])
            stack.callback(session.close)
            callbacks = await stack.enter_async_context(world.core._callbacks.connection())
            stack.callback((plain := await connect(url)).terminate)
            for sql in (session._sql, callbacks, plain):
                assert await sql.fetchval("SHOW synchronous_commit") == "on"
                assert await sql.fetchval("SHOW work_mem") == "9MB"
            assert await back_up(url, io.BytesIO(), world.clock) > 0


@pytest.mark.parametrize(
    "settings",
    [
        {"default_pool_size": 1},  # there is no second session to compare with
        {"server_reset_query": ""},  # the last client's statements are still there
    ],
)
async def test_an_unusual_pooler_in_session_mode_is_accepted(postgres, settings):
    with pgbouncer(postgres, **settings) as address:
        for _ in range(2):
            assert await query(url_of("postgres", address), "SELECT 1") == [(1,)]


@pytest.mark.parametrize(
    "settings",
    [
        {"pool_mode": "transaction"},
        {"pool_mode": "statement"},
        {"pool_mode": "transaction", "default_pool_size": 1},
        {"pool_mode": "transaction", "server_round_robin": 1},
        {"pool_mode": "transaction", "server_reset_query_always": 1},
    ],
)
async def test_shared_sessions_are_refused_and_left_as_they_were(postgres, settings):
    with pgbouncer(postgres, **settings) as address:
        url = url_of("postgres", address)
        attempts = await asyncio.gather(*(migrate(url) for _ in range(4)), return_exceptions=True)
        assert all("pooler in transaction or statement mode" in str(each) for each in attempts)
        with pytest.raises(Refusal, match="pool_mode = session"):
            async with Core.open(url, Settings({}), Clock()):
                pass
        another_client = await asyncpg.connect(url)
        changed = "SELECT FROM pg_settings WHERE source = 'session' AND name LIKE '%timeout'"
        assert await another_client.execute(changed) == "SELECT 0"
        await another_client.close()


async def test_a_pooler_switched_under_a_node_is_an_outage_and_no_fault_of_a_request(postgres):
    with pgbouncer(postgres, admin_users="piippu") as address:
        await migrate(url := url_of(postgres.new_database(), address))
        async with Core.open(url, Settings({}), Clock()) as core:
            admin = await asyncpg.connect(url_of("pgbouncer", address))
            await admin.execute("SET pool_mode = 'transaction'")
            await admin.close()
            with pytest.raises(Unavailable, match="pooler in transaction"):
                async with core.transaction(for_callbacks=True):
                    pass
