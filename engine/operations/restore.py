"""Filling an empty database from a backup, in one transaction."""

from collections.abc import AsyncIterator
from datetime import datetime
from typing import IO

import asyncpg
from msgspec import Struct

from engine.catalogue import live
from engine.clock import Clock
from engine.core import Transaction
from engine.database import migrate, timeline
from engine.database.pool import Sql, row_count
from engine.errors import Refusal
from engine.operations import archive, gap, hold, schema
from engine.staff import audit

_OCCUPANT = """
    SELECT min(relname::text) FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE nspname = ANY(current_schemas(false)) AND relkind IN ('r', 'p') AND NOT EXISTS (
        SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')
"""

_HOW_TO_MOVE = (
    "Nothing was restored. For a move: `piippu sending pause`, stop every node, and then back up."
)


class Restored(Struct, frozen=True):
    taken_at: datetime
    row_count: int
    left_out: list[str]  # tables that were beside ours, but that no migration makes
    precautions: gap.Precautions | None


async def restore(url: str, file: IO[bytes], clock: Clock, *, moving: bool = False) -> Restored:
    """`moving` is the user's word that the original has not run since the backup."""
    reader = archive.Reader(file)
    header, files = reader.header, migrate.migration_files()
    if moving and header.was_in_use:
        raise Refusal(f"A node or command was running when this backup was taken. {_HOW_TO_MOVE}")
    async with migrate.setting_up(url, **archive.SESSION) as sql:
        if table := await sql.fetchval(_OCCUPANT):
            raise Refusal(
                f'The database is not empty: it has the table "{table}". Restore into a new '
                "database or a new PIIPPU_DATA_DIR, before any other command uses it."
            )
        try:
            later = migrate.still_to_apply(header.migrations, files, "backup")
            await migrate.apply(sql, [each for each in files if each not in later])
            row_count, left_out = await _load(sql, reader)
        except (archive.Unreadable, asyncpg.InsufficientPrivilegeError):
            raise
        except (Refusal, asyncpg.PostgresError) as error:
            reader.skip_rest()
            raise Refusal(f"Nothing was restored. {error.args[0]}") from None
        await migrate.apply(sql, files)
        await sql.execute(timeline.ADOPT)  # or the copy would take its new home for a failover
        await sql.execute(f"ANALYZE {schema.listed(await schema.tables(sql))}")
        precautions = await _take_over(await _transaction(sql, clock), header, moving=moving)
    return Restored(header.taken_at, row_count, left_out, precautions)


async def _load(sql: Sql, reader: archive.Reader) -> tuple[int, list[str]]:
    async def rows() -> AsyncIterator[bytes]:
        for chunk in reader.rows():
            yield chunk

    ours, theirs, count = await schema.tables(sql), reader.header.tables, 0
    if missing := ours.keys() - theirs.keys():
        raise Refusal(f'The backup lacks the table "{min(missing)}".')
    async with schema.open_for_loading(sql):
        await sql.execute(f"TRUNCATE {schema.listed(ours)}")  # of the rows that migrations put in
        for table, columns in theirs.items():
            if table in ours:
                status = await sql.copy_to_table(table, columns=columns, source=rows())
                count += row_count(status)
            else:
                for _ in reader.rows():
                    pass
        reader.finish()
    for name, last in reader.header.sequences.items():
        await sql.execute("SELECT setval(to_regclass(quote_ident($1)), $2)", name, last)
    return count, sorted(theirs.keys() - ours.keys())


async def _transaction(sql: Sql, clock: Clock) -> Transaction:
    query = "SELECT revision, source FROM catalogue_revisions ORDER BY revision DESC LIMIT 1"
    newest = await sql.fetchrow(query)
    return Transaction(sql, live.stored(*newest) if newest else live.BEFORE_THE_FIRST, clock)


async def _take_over(
    tx: Transaction, header: archive.Header, *, moving: bool
) -> gap.Precautions | None:
    when = f"of {header.taken_at:%Y-%m-%d %H:%M:%S} UTC"
    await audit.record(tx, "moved" if moving else "restored", f"the backup {when}")
    if not moving:
        await hold.after_restore(tx, when)
        return await gap.take_precautions(tx, header.taken_at)
    if not await hold.current(tx.sql):
        raise Refusal(f"Sending was not paused when this backup was taken. {_HOW_TO_MOVE}")
    return None
