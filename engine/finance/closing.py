"""Closing a month."""

from datetime import date, datetime, timedelta

from msgspec import Struct

from billing import report_store
from engine.core import Core
from engine.errors import Refusal
from engine.finance import reports
from engine.finance.periods import Period, month_of
from engine.staff import audit


class Closed(Struct, frozen=True):
    month: str
    closed_at: datetime | None  # None after a dry run
    closed_by: str | None
    checksum: str | None
    gross_cents: int
    pending_count: int
    warning: str | None


async def close(core: Core, month: Period, *, dry_run: bool = False) -> Closed:
    """Closing it again changes nothing, and finishes a closing that was cut short."""
    if core.revision.calendar.day(core.clock.now()) <= month.last:
        raise Refusal(f"{month.first:%Y-%m} has not ended yet.")
    if not dry_run:
        await _freeze(core, month.first)
        async with core.database.patient() as sql:
            checksum = await report_store.checksum(sql, month.first)
        async with core.database.connection() as sql:
            query = "UPDATE closed_months SET checksum = $2 WHERE month = $1 AND checksum IS NULL"
            await sql.execute(query, month.first, checksum)
    totals = (await reports.billing(core, month, [])).about["totals"]
    async with core.database.connection() as sql:
        query = "SELECT closed_at, closed_by, checksum FROM closed_months WHERE month = $1"
        at, who, stored = await sql.fetchrow(query, month.first) or (None, None, None)
    warning = None
    if totals.pending_count > 0:
        warning = (
            f"{totals.pending_count} of its charges are still pending. "
            "What becomes of them lands in the first open month, as adjustments."
        )
    return Closed(
        f"{month.first:%Y-%m}", at, who, stored, totals.gross_cents, totals.pending_count, warning
    )


async def _freeze(core: Core, month: date) -> None:
    """Alone, so that every entry is either committed before it or sees it."""
    async with core.transaction(alone=True) as tx:
        query = "INSERT INTO closed_months VALUES ($1, $1, $2, $3) ON CONFLICT DO NOTHING"
        if await tx.sql.execute(query, month, tx.now, audit.actor.get()) != "INSERT 0 0":
            await audit.record(tx, "month closed", f"{month:%Y-%m}")
        closed = {row[0] for row in await tx.sql.fetch("SELECT month FROM closed_months")}
        for each in closed:
            lands_on = each
            while lands_on in closed:
                lands_on = month_of(lands_on).last + timedelta(days=1)
            await tx.sql.execute(
                "UPDATE closed_months SET lands_on = $2 WHERE month = $1", each, lands_on
            )


class Month(Struct, frozen=True):
    month: str
    closed_at: datetime | None
    closed_by: str | None


async def months(core: Core) -> list[Month]:
    """Those that have ended, from the ledger's first on; newest first."""
    query = """
        SELECT to_char(m, 'YYYY-MM'), closed_at, closed_by FROM generate_series(
            date_trunc('month', (SELECT min(posting_day) FROM ledger_entries)::timestamp),
            $1::timestamp - interval '1 month', interval '1 month') m
        LEFT JOIN closed_months ON month = m::date ORDER BY m DESC
    """
    async with core.transaction() as tx:
        this_month = tx.revision.calendar.day(tx.now).replace(day=1)
        return [Month(*row) for row in await tx.sql.fetch(query, this_month)]
