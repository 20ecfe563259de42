"""Closing a month, which freezes its entries and the terms on which they are booked."""

from datetime import date, datetime, timedelta

from msgspec import Struct

from billing import report_store
from engine.core import Core
from engine.errors import Refusal, counted, joined, phrase
from engine.finance import books, reports
from engine.finance.periods import Period, month_of
from engine.staff import audit

# Closes a month on a revision of the catalogue, unless it is closed already.
_CLOSE = """
    INSERT INTO closed_months (month, lands_on, closed_at, closed_by, revision)
    VALUES ($1, $1, $2, $3, $4) ON CONFLICT DO NOTHING
"""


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
        raise Refusal(phrase("{month:%Y-%m} has not ended yet.", month=month.first))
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
    warnings: list[str] = []
    if totals.pending_count > 0:
        warnings.append(
            counted(
                "{count} of its charges is still pending. "
                "What becomes of it lands in the first open month, as an adjustment.",
                "{count} of its charges are still pending. "
                "What becomes of them lands in the first open month, as adjustments.",
                totals.pending_count,
            )
        )
    async with core.database.patient() as sql:
        for its_books in await books.load(sql, month):
            its_books.check_bookable()
            if its_books.lacks_terms and its_books.terms.shares:
                too_late = phrase("A share that is added after closing will not apply.")
                warnings += [its_books.without_terms, too_late]
    warning = joined(warnings) or None
    return Closed(
        f"{month.first:%Y-%m}", at, who, stored, totals.gross_cents, totals.pending_count, warning
    )


async def _freeze(core: Core, month: date) -> None:
    """Alone, so that every entry is either committed before it or sees it."""
    async with core.transaction(alone=True) as tx:
        closing = month, tx.now, audit.actor.get(), tx.revision.number
        if await tx.sql.execute(_CLOSE, *closing) != "INSERT 0 0":
            if tx.catalogue.accounts.method != "gross":
                for its_books in await books.load(tx.sql, month_of(month)):
                    its_books.check_bookable()  # or its journal could never be made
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
