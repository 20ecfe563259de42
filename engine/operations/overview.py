"""The last thirty days at a glance."""

import time
from contextlib import suppress
from datetime import date, datetime, timedelta

import msgspec
from msgspec import Struct

from billing import report_store
from billing.report import summarise
from engine.core import Core
from engine.errors import DiskFull

_DAYS = 30
_SLOW_SECONDS = 0.05

_CHANGES = """
    SELECT (greatest(at, $1) AT TIME ZONE $2)::date, sum(change)::bigint FROM (
        SELECT started_at, 1 FROM subscriptions WHERE started_at IS NOT NULL
        UNION ALL
        SELECT ended_at, -1 FROM subscriptions WHERE started_at IS NOT NULL AND ended_at IS NOT NULL
    ) AS changes (at, change) GROUP BY 1
"""

_KEEP = """
    INSERT INTO overview VALUES (true, $1, $2, $3)
    ON CONFLICT (only_row) DO UPDATE SET figures = $1, taken_at = $2, seconds = $3
"""


class Day(Struct, frozen=True):
    day: date
    gross_cents: int
    collection_percent: float | None
    subscriptions: int


class Overview(Struct, frozen=True):
    as_of: datetime
    month_cents: int
    month_collection_percent: float | None
    days: list[Day]  # the last is today


async def overview(core: Core) -> Overview:
    """Fresh while that is quick. After that, as the periodic job last left it."""
    async with core.database.connection() as sql:
        kept = await sql.fetchval("SELECT figures FROM overview WHERE seconds > $1", _SLOW_SECONDS)
    return msgspec.json.decode(kept, type=Overview) if kept else await _work_out(core)


async def refresh_overview(core: Core) -> bool:
    """Each minute, but never for more than a hundredth of the time, over all nodes."""
    query = """
        UPDATE overview SET taken_at = $1
        WHERE taken_at + greatest(50, 100 * seconds) * interval '1 second' <= $1
    """
    async with core.database.connection() as sql:
        is_due = await sql.execute(query, core.clock.now()) == "UPDATE 1"
    if is_due:
        await _work_out(core, is_awaited=False)
    return False


async def _work_out(core: Core, *, is_awaited: bool = True) -> Overview:
    now, started = core.clock.now(), time.perf_counter()
    today = core.revision.calendar.day(now)
    days = [today - timedelta(days=back) for back in reversed(range(_DAYS))]
    month_start = today.replace(day=1)
    async with core.database.patient() as sql:
        if not is_awaited:  # the other cores are left to callbacks
            await sql.execute("SET LOCAL max_parallel_workers_per_gather = 0")
        sums = await report_store.sums(sql, min(days[0], month_start), today, ["posting_day"])
        since = now - timedelta(days=_DAYS + 1)
        changes = await sql.fetch(_CHANGES, since, core.revision.catalogue.timezone)
    by_day = summarise(sums).rows
    month = summarise(each for each in sums if each.month == month_start).totals
    rows = [
        Day(
            day,
            by_day[day,].gross_cents if (day,) in by_day else 0,
            by_day[day,].collection_percent if (day,) in by_day else None,
            sum(change for at, change in changes if at <= day),
        )
        for day in days
    ]
    result = Overview(now, month.gross_cents, month.collection_percent, rows)
    with suppress(DiskFull):  # the overview is where the console says so
        async with core.database.connection() as sql:
            await sql.execute(
                _KEEP, msgspec.json.encode(result).decode(), now, time.perf_counter() - started
            )
    return result
