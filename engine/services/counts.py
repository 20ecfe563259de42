"""Counting a service's subscribers, votes and codes.

No index can make these counts quick for a million rows. So once one has been slow, it is kept,
and a periodic job renews it.
"""

import time
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Literal

import msgspec
from msgspec import Struct
from msgspec.structs import astuple, replace

from engine.core import Core
from engine.errors import DiskFull
from engine.services import votes
from engine.services.votes import Tally

Kind = Literal["keywords", "channels"]

RECENT_DAYS = 30
_SLOW_SECONDS = 0.05
_MANY = 10_000  # fewer were slow only because the machine was busy

# One pass over a channel's subscriptions. Those that were never confirmed have not started.
_SUBSCRIBERS = """
    SELECT count(*) FILTER (WHERE state IN ('active', 'activating')) AS active,
           count(*) FILTER (WHERE state = 'paused') AS paused,
           count(*) FILTER (WHERE state = 'awaiting_confirmation') AS awaiting_confirmation,
           count(*) FILTER (WHERE started_at >= $2) AS joined,
           count(*) FILTER (WHERE ended_at >= $2 AND started_at IS NOT NULL) AS left
    FROM subscriptions WHERE channel = $1
"""

_CODES_LEFT = "SELECT count(*) FROM codes WHERE pool = $1 AND message_id IS NULL"

_KEPT = "SELECT figures FROM service_counts WHERE section = $1 AND name = $2"
_KEEP = """
    INSERT INTO service_counts VALUES ($1, $2, $3, $4, $5)
    ON CONFLICT (section, name) DO UPDATE SET figures = $3, taken_at = $4, seconds = $5
"""
_FORGET = "DELETE FROM service_counts WHERE section = $1 AND name = $2"

# Takes those to renew: each minute, but none for more than a hundredth of the time.
_DUE = """
    UPDATE service_counts SET taken_at = $1
    WHERE taken_at + greatest(50, 100 * seconds) * interval '1 second' <= $1
    RETURNING section, name
"""


class Subscribers(Struct, frozen=True):
    active: int
    paused: int
    awaiting_confirmation: int
    joined: int  # these two are of the last thirty days
    left: int


class Counts(Struct, frozen=True):
    """What does not apply to the service is None."""

    as_of: datetime
    is_kept: bool = False  # from an earlier counting
    subscribers: Subscribers | None = None
    votes: list[Tally] | None = None
    codes_left: int | None = None


async def of_service(core: Core, kind: Kind, name: str) -> Counts:
    async with core.database.connection() as sql:
        kept = await sql.fetchval(_KEPT, kind, name)
    return (
        msgspec.json.decode(kept, type=Counts) if kept else await _count_and_keep(core, kind, name)
    )


async def renew_counts(core: Core) -> bool:
    async with core.database.connection() as sql:
        due = await sql.fetch(_DUE, core.clock.now())
    for kind, name in due:
        await _count_and_keep(core, kind, name, was_kept=True)
    return False


async def _count_and_keep(core: Core, kind: Kind, name: str, *, was_kept: bool = False) -> Counts:
    started = time.perf_counter()
    counts = await _count(core, kind, name)
    seconds = time.perf_counter() - started
    with suppress(DiskFull):
        async with core.database.connection() as sql:
            if seconds > _SLOW_SECONDS and _is_large(counts):
                figures = msgspec.json.encode(replace(counts, is_kept=True))
                await sql.execute(_KEEP, kind, name, figures.decode(), counts.as_of, seconds)
            elif was_kept:
                await sql.execute(_FORGET, kind, name)
    return counts


def _is_large(counts: Counts) -> bool:
    people = sum(astuple(counts.subscribers)) if counts.subscribers else 0
    return (
        people + sum(each.votes for each in counts.votes or ()) + (counts.codes_left or 0) >= _MANY
    )


async def _count(core: Core, kind: Kind, name: str) -> Counts:
    now, calendar = core.clock.now(), core.revision.calendar
    if kind == "channels" and name in core.revision.catalogue.channels:
        since = calendar.start_of(calendar.day(now) - timedelta(days=RECENT_DAYS - 1))
        async with core.database.patient() as sql:
            [row] = await sql.fetch(_SUBSCRIBERS, name, since)
        return Counts(now, subscribers=Subscribers(**row))
    tallies = codes_left = None
    if kind == "keywords" and (keyword := core.revision.catalogue.keywords.get(name)):
        if keyword.options:
            tallies = await votes.count(core, name, None, None)
        if keyword.code_pool:
            async with core.database.patient() as sql:
                codes_left = await sql.fetchval(_CODES_LEFT, keyword.code_pool)
    return Counts(now, votes=tallies, codes_left=codes_left)
