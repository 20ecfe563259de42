"""Reading the catalogue's revisions: the newest with its past, and those just before it."""

from datetime import datetime, timedelta

import msgspec

from engine.catalogue import live, past
from engine.catalogue.live import Revision
from engine.catalogue.past import Past
from engine.catalogue.reading import Reading
from engine.database.pool import Sql
from subscriptions.gate import is_before

_LATEST_TEXT = timedelta(days=7)  # an older timestamp is rather a gateway's fault than a delay

_NEWEST = """
    SELECT revision, source, applied_at FROM catalogue_revisions WHERE revision > $1
    ORDER BY revision DESC LIMIT 1
"""

# Those applied since then, and the one that was in force then.
_TIMES = """
    SELECT revision, applied_at FROM catalogue_revisions WHERE revision <= $1 AND revision >= (
        SELECT coalesce(max(revision), 0) FROM catalogue_revisions WHERE applied_at <= $2)
    ORDER BY revision DESC
"""

_KEEP_PAST = """
    WITH older AS (DELETE FROM catalogue_pasts WHERE revision < $1)
    INSERT INTO catalogue_pasts VALUES ($1, $2) ON CONFLICT DO NOTHING
"""


async def newer_than(sql: Sql, number: int) -> Revision | None:
    if (row := await sql.fetchrow(_NEWEST, number)) is None:
        return None
    revision = live.stored(row["revision"], row["source"], await _past(sql, row["revision"]))
    times = await sql.fetch(_TIMES, revision.number, row["applied_at"] - _LATEST_TEXT)
    revision.applied_at = dict(map(tuple, times))
    return revision


async def in_force_at(sql: Sql, newest: Revision, sent_at: datetime | None) -> Revision:
    """The one under which a text was sent, which may be before the newest was applied."""
    number = newest.number
    for number, applied_at in newest.applied_at.items():  # noqa: B007 (the last one is wanted)
        if sent_at is None or not is_before(sent_at, applied_at):
            break
    if number == newest.number:
        return newest
    if number not in newest.earlier:
        newest.earlier[number] = live.stored(number, await source_of(sql, number))
    return newest.earlier[number]


async def source_of(sql: Sql, number: int) -> str:
    query = "SELECT source FROM catalogue_revisions WHERE revision = $1"
    return str(await sql.fetchval(query, number))


async def keep_past(sql: Sql, number: int, its_past: Past) -> None:
    await sql.execute(_KEEP_PAST, number, msgspec.json.encode(its_past).decode())


async def _past(sql: Sql, number: int) -> Past:
    """`apply` keeps it. Only the revisions of version 1 must be gone through here, once."""
    query = "SELECT past FROM catalogue_pasts WHERE revision = $1"
    if kept := await sql.fetchval(query, number):
        return msgspec.json.decode(kept, type=Past)
    found, before = Past(), live.BEFORE_THE_FIRST.catalogue
    for each in range(1, number + 1):
        catalogue = Reading(await source_of(sql, each)).catalogue
        found, before = past.after(found, before, catalogue), catalogue
    await keep_past(sql, number, found)
    return found
