"""What the gateway still owes for each month: our payout and its VAT, less fees and payments.

A statement may be imported twice, as a corrected copy or both itemised and as totals. Its fees must
count once, so a statement gives way to a later one that has the same month, days and gateway.
"""

from datetime import date

from msgspec import Struct, convert
from msgspec.structs import astuple

from billing.journal import gateway_rate
from billing.vat import vat_on
from engine.core import Core
from engine.database.pool import Sql
from engine.files.sheets import Sheet
from engine.finance import books, terms
from engine.finance.books import MonthBooks
from engine.finance.periods import Period
from engine.finance.terms import Terms

_ALL_TIME = Period(date(2000, 1, 1), date(2999, 12, 31))

# The statements that tell of money, newest first. One that runs over several months belongs to the
# month that has most of its amount, or to its last if its lines have no days.
_STATEMENTS = """
    SELECT id, gateway, first_day, last_day, coalesce(fees_cents, 0) AS fees_cents,
        date_trunc('month', coalesce(
            (SELECT min(day) FROM statement_lines
             WHERE statement_id = s.id AND day IS NOT NULL
                 AND to_char(first_day, 'YYYY-MM') <> to_char(last_day, 'YYYY-MM')
             GROUP BY to_char(day, 'YYYY-MM') ORDER BY sum(amount_cents) DESC, 1 LIMIT 1),
            last_day)::timestamp)::date AS month
    FROM statements s, LATERAL (
        SELECT sum(amount_cents)::bigint AS fees_cents FROM statement_fees WHERE statement_id = s.id
    ) fees
    WHERE fees_cents IS NOT NULL OR (
        SELECT payout_cents IS NOT NULL FROM statement_lines WHERE statement_id = s.id
        ORDER BY row_number LIMIT 1)
    ORDER BY id DESC
"""

_STATED_PAYOUT = (
    "SELECT sum(payout_cents)::bigint FROM statement_lines WHERE statement_id = ANY($1)"
)

_PAID = "SELECT month, sum(amount_cents)::bigint FROM payments GROUP BY month"


class Statement(Struct, frozen=True):
    id: int
    gateway: str | None
    first_day: date
    last_day: date
    month: date
    fees_cents: int

    def repeats(self, other: "Statement") -> bool:
        is_same_gateway = self.gateway == other.gateway or None in (self.gateway, other.gateway)
        overlaps = self.first_day <= other.last_day and other.first_day <= self.last_day
        return is_same_gateway and overlaps and self.month == other.month


class Balance(Struct, frozen=True):
    """All amounts are with VAT. None stands for an amount that we cannot know."""

    month: str
    state: str  # open or closed
    basis: str  # where the payout comes from: shares, statement or unknown
    payout_cents: int | None
    fees_cents: int
    paid_cents: int
    owed_cents: int | None


async def balances(core: Core) -> list[Balance]:
    """Every month that has revenue, fees or payments, newest first."""
    async with core.database.patient() as sql:
        revenue = {each.month: each for each in await books.load(sql, _ALL_TIME)}
        statements = await _statements_that_count(sql)
        paid: dict[date, int] = dict(map(tuple, await sql.fetch(_PAID)))
        closed = {row["month"] for row in await sql.fetch("SELECT month FROM closed_months")}
        months = {*revenue, *paid, *(each.month for each in statements)}
        all_terms = await terms.load(sql, months - revenue.keys())
        found = []
        for month in sorted(months, reverse=True):
            its_books = revenue.get(month)
            its_terms = its_books.terms if its_books else all_terms.of(month)
            rate = _rate_to_add(month, its_terms, all_terms.today)
            its_statements = [each for each in statements if each.month == month]
            basis, payout = await _payout(sql, its_books, its_statements, rate)
            fees = sum(each.fees_cents + vat_on(each.fees_cents, rate) for each in its_statements)
            balance = Balance(
                month=f"{month:%Y-%m}",
                state="closed" if month in closed else "open",
                basis=basis,
                payout_cents=payout,
                fees_cents=fees,
                paid_cents=paid.get(month, 0),
                owed_cents=None if payout is None else payout - fees - paid.get(month, 0),
            )
            found.append(balance)
    return found


async def as_sheet(core: Core) -> Sheet:
    rows = await balances(core)
    totals = {
        "paid_cents": sum(row.paid_cents for row in rows),
        "owed_cents": sum(row.owed_cents or 0 for row in rows),
        "months_unknown": sum(row.owed_cents is None for row in rows),
    }
    return Sheet("Owed", Balance.__struct_fields__, list(map(astuple, rows)), {"totals": totals})


async def _statements_that_count(sql: Sql) -> list[Statement]:
    kept: list[Statement] = []
    for row in await sql.fetch(_STATEMENTS):
        statement = convert(dict(row), Statement)
        if not any(statement.repeats(later) for later in kept):
            kept.append(statement)
    return kept


def _rate_to_add(month: date, its_terms: Terms, today: Terms) -> int:
    """The VAT that comes on top of a statement's payout and fees."""
    if today.catalogue.accounts.statement_includes_vat:
        return 0
    return gateway_rate(its_terms.rules, its_terms.standard_rate_of(month))


async def _payout(
    sql: Sql, its_books: MonthBooks | None, statements: list[Statement], rate: int
) -> tuple[str, int | None]:
    """Its basis and amount. Where our shares do not cover the month, we take the gateway's word."""
    if its_books is None or not its_books.lacks_terms:
        return "shares", its_books.due_cents if its_books else 0
    stated = await sql.fetchval(_STATED_PAYOUT, [each.id for each in statements])
    return ("unknown", None) if stated is None else ("statement", stated + vat_on(stated, rate))
