"""Copying the whole database, as it was at one moment, while nodes go on using it."""

from typing import IO

import asyncpg

from engine.clock import Clock
from engine.database import locks, migrate
from engine.database.pool import Sql, connect, losing_as_unavailable, row_count
from engine.errors import Refusal
from engine.operations import archive, schema

_OTHERS = """
    SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database()
                   AND application_name = 'piippu' AND pid <> pg_backend_pid())
"""


async def back_up(url: str, file: IO[bytes], clock: Clock) -> int:
    """How many rows it holds. Nothing is migrated, so it can be the way back from an upgrade."""
    try:
        sql = await connect(url, **archive.SESSION)
        try:
            with losing_as_unavailable():
                return await _copy(sql, file, await _begin(sql, clock))
        finally:
            sql.terminate()
    except asyncpg.PostgresError as error:
        raise Refusal(f"The database refused the backup: {error.args[0]}") from None


async def _copy(sql: Sql, file: IO[bytes], header: archive.Header) -> int:
    writer, count = archive.Writer(file, header), 0
    for table, columns in header.tables.items():
        status = await sql.copy_from_table(table, columns=columns, output=writer.add_rows)
        writer.end_table()
        count += row_count(status)
    writer.finish()
    return count


async def _begin(sql: Sql, clock: Clock) -> archive.Header:
    # A table that a migration rewrote between the snapshot and its lock would read as empty.
    await sql.execute(f"SELECT pg_advisory_lock_shared({locks.MIGRATIONS})")
    taken_at = clock.now()
    await sql.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
    if not (migrations := await migrate.applied(sql)):
        raise Refusal("The database has no Piippu in it, so there is nothing to back up.")
    tables = await schema.tables(sql)
    await sql.execute(f"LOCK {schema.listed(tables)} IN ACCESS SHARE MODE")
    await sql.execute(f"SELECT pg_advisory_unlock_shared({locks.MIGRATIONS})")
    # Sequences are outside the snapshot. Read after it, they are past every id in it.
    sequences = await schema.sequences(sql)
    return archive.Header(taken_at, await sql.fetchval(_OTHERS), migrations, tables, sequences)
