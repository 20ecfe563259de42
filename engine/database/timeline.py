"""Noticing that the database has failed over. Every transaction checks, before it does anything.

Here the failover is only recorded, and sending is stopped. `engine.recovery` does the rest.
"""

from datetime import datetime, timedelta
from typing import NamedTuple, cast

import structlog

from engine.database.pool import Sql

# Of the marks before the last one that survived, those of this long are compared with what the
# nodes remember. Older ones were certainly committed before it, and so have survived too.
COMPARED = timedelta(minutes=1)
MOST_IDS_A_SECOND = 100_000
_LONGEST_GAP = timedelta(days=30)
_log = structlog.get_logger()

# Locks our note of the timeline, if the database is now on another.
_HAS_MOVED = """
    SELECT cluster IS NOT DISTINCT FROM current_cluster() AS is_same_cluster FROM timeline
    WHERE id <> current_timeline() FOR UPDATE
"""

# Records a failover noticed at $1, with the marks that have survived it and whose they are.
# Its id is higher than any before, even one whose row this very failover has lost.
_RECORD = """
    WITH last AS (SELECT coalesce(max(at), $1) AS at FROM commit_marks),
    recent AS (SELECT token, node FROM commit_marks m, last WHERE m.at >= last.at - $2::interval)
    INSERT INTO failovers (
        id, noticed_at, last_mark_at, surviving_marks, was_synchronous, unheard_nodes)
    SELECT greatest(epoch + 1, (extract(epoch FROM clock_timestamp()) * 1000)::bigint), $1, last.at,
        ARRAY(SELECT token FROM recent), is_synchronous,
        ARRAY(SELECT DISTINCT node FROM recent WHERE node IS NOT NULL)
    FROM timeline, last RETURNING id, last_mark_at
"""

# Takes the database's present timeline as ours, if it is another.
ADOPT = """
    UPDATE timeline SET cluster = current_cluster(), id = current_timeline()
    WHERE id IS DISTINCT FROM current_timeline()
"""

# Notes a move to another cluster that happens to be on the same timeline. Otherwise a later
# failover there would be taken for the move.
NOTE_MOVE = """
    UPDATE timeline SET cluster = current_cluster(), id = current_timeline()
    WHERE coalesce(id = current_timeline(), id IS NULL)
        AND (cluster, id) IS DISTINCT FROM (current_cluster(), current_timeline())
"""

# The old primary may have gone on to use ids that others have seen, or that we will write again.
_SKIP_IDS = """
    SELECT setval('message_ids', nextval('message_ids') + $1),
           setval('pushes_id_seq', nextval('pushes_id_seq') + 1000)
"""


class Timeline(NamedTuple):
    epoch: int = 0  # the id of the latest failover
    is_undecided: bool = False  # we do not know yet whether that lost anything


async def read(sql: Sql) -> Timeline:
    [row] = await sql.fetch("SELECT epoch, is_undecided FROM timeline")
    return Timeline(*row)


async def last_noticed_at(sql: Sql) -> datetime | None:
    [(noticed_at,)] = await sql.fetch("SELECT max(noticed_at) FROM failovers")
    return cast(datetime | None, noticed_at)


async def record_any_failover(sql: Sql, now: datetime) -> None:
    """In a transaction of its own. Of several processes that notice one, only the first does."""
    if not await sql.fetchval("SELECT id <> current_timeline() FROM timeline"):
        return
    await sql.execute("BEGIN ISOLATION LEVEL READ COMMITTED")
    if moved := await sql.fetchrow(_HAS_MOVED):
        await sql.execute(ADOPT)
        if moved["is_same_cluster"]:
            await _record(sql, now)
    await sql.execute("COMMIT")


async def _record(sql: Sql, now: datetime) -> None:
    [(epoch, last_mark_at)] = await sql.fetch(_RECORD, now, COMPARED)
    await sql.execute("UPDATE timeline SET epoch = $1, is_undecided = true", epoch)
    gap = min(max(now - last_mark_at, timedelta()) + COMPARED, _LONGEST_GAP)
    await sql.execute(_SKIP_IDS, int(gap.total_seconds() * MOST_IDS_A_SECOND))
    _log.warning("failover_noticed", last_commit_at=last_mark_at.isoformat())
