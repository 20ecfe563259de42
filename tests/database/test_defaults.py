"""Nothing depends on the server's defaults."""

import asyncio
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

import pytest

from engine.database.migrate import migrate, migration_files
from engine.database.pool import Database, connect
from engine.errors import Refusal
from engine.operations import archive
from tests.database.servers import url_of
from tests.operations.copies import backup_of, query
from tests.world import World

ODD = {
    "default_transaction_isolation": "serializable",
    "default_transaction_deferrable": "on",
    "statement_timeout": "2s",
    "lock_timeout": "1ms",
    "idle_session_timeout": "5s",
    "idle_in_transaction_session_timeout": "1ms",
    "synchronous_commit": "off",
    "TimeZone": "Pacific/Kiritimati",
    "DateStyle": "German",
    "IntervalStyle": "sql_standard",
    "bytea_output": "escape",
    "standard_conforming_strings": "off",
    "array_nulls": "off",
    "transform_null_equals": "on",
    "quote_all_identifiers": "on",
    "client_encoding": "LATIN1",
    "exit_on_error": "on",
    "enable_indexscan": "off",
}


async def set_defaults(url, defaults):
    sql, name = await connect(url), urlsplit(url).path[1:]
    await sql.execute(
        ";".join(f"ALTER DATABASE {name} SET {key} = '{it}'" for key, it in defaults.items())
    )
    await sql.close()


async def test_nodes_start_together_and_work_whatever_the_defaults_are(empty_database_url):
    await set_defaults(url := empty_database_url, ODD)
    await asyncio.gather(*(migrate(url) for _ in range(3)))
    assert await query(url, "SELECT count(*) FROM schema_migrations") == [(len(migration_files()),)]
    async with AsyncExitStack() as stack:
        world = await World.open(stack, url)
        await world.subscribe()
        await world.push()
        assert "Sää" in await world.text("sää")
        assert await world.money() == {"gross": 295}
        await world.check_promises()
        await backup_of(world)
        inherited = await world.column("SELECT name FROM pg_settings WHERE source = 'database'")
        assert inherited == ["default_transaction_deferrable"]  # it acts only with serializable


@pytest.mark.parametrize(
    ("default", "in_url", "in_force"),
    [
        ("remote_apply", "off", "remote_apply"),
        ("local", "remote_apply", "remote_apply"),
        ("remote_write", "local", "on"),
    ],
)
async def test_synchronous_commit_is_never_weakened(empty_database_url, default, in_url, in_force):
    await set_defaults(empty_database_url, {"synchronous_commit": default})
    url = f"{empty_database_url}&synchronous_commit={in_url}"
    database, for_backups = await Database.open(url, 1), await connect(url, **archive.SESSION)
    async with database.connection() as pooled:
        found = [await sql.fetchval("SHOW synchronous_commit") for sql in (pooled, for_backups)]
    await database.close()
    await for_backups.close()
    assert found == [in_force] * 2


@pytest.mark.slow
async def test_a_database_that_skips_triggers_is_refused(postgres):
    name = postgres.new_database(session_replication_role="replica")
    with pytest.raises(Refusal, match="session_replication_role"):
        await migrate(url_of(name, postgres.address))
