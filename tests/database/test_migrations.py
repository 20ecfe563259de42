import asyncio

import asyncpg
import pytest

from engine.database import progress
from engine.database.migrate import migrate, migration_files
from engine.database.pool import connect
from engine.errors import Refusal


async def versions(url):
    sql = await connect(url)
    try:
        return await sql.fetchval("SELECT count(*) FROM schema_migrations")
    finally:
        await sql.close()


async def test_nodes_may_start_together(empty_database_url):
    await asyncio.gather(*(migrate(empty_database_url) for _ in range(4)))
    assert await versions(empty_database_url) == len(migration_files())


async def test_a_database_newer_than_the_code_is_refused(database_url, tmp_path):
    (tmp_path / "9999_future.sql").write_text("CREATE TABLE future ()")
    await migrate(database_url, [*migration_files(), tmp_path / "9999_future.sql"])
    with pytest.raises(Refusal, match="newer than this Piippu"):
        await migrate(database_url)


async def test_a_migration_that_fails_leaves_no_trace(database_url, tmp_path):
    (tmp_path / "9999_broken.sql").write_text("SELECT 1 / 0")
    with pytest.raises(asyncpg.DivisionByZeroError):
        await migrate(database_url, [*migration_files(), tmp_path / "9999_broken.sql"])
    assert await versions(database_url) == len(migration_files())


async def test_an_upgrade_shows_its_progress_and_a_new_database_is_silent(
    empty_database_url, tmp_path, monkeypatch
):
    said, files = [], migration_files()[:1]
    await migrate(empty_database_url, files, said.append)
    monkeypatch.setattr(progress, "_EVERY_SECONDS", 0.01)
    (slow := tmp_path / "9999_slow.sql").write_text(
        "DROP TABLE IF EXISTS x; DO $$ BEGIN RAISE NOTICE 'Half'; END $$; SELECT pg_sleep(0.2)"
    )
    await migrate(empty_database_url, [*files, slow], said.append)
    assert [each for each in said if "still" not in each] == [
        "Applying 9999_slow.sql, 1 of 1",
        "Half",
    ]
    assert said[-1].startswith("Half (still working")
