"""The journal's vouchers, and their numbers.

Numbers run from 1 through all the months. A voucher gets its number when it or a later one is
first exported, and the number is stored, so it is the same in every export after that.
"""

from collections.abc import Collection
from datetime import date

from msgspec import Struct

from billing.journal import Method, VoucherLine
from billing.report import in_order
from billing.takings import VoucherKey
from engine.core import Core
from engine.database.pool import Sql, execute_for
from engine.finance import books
from engine.finance.periods import Period, month_of

_NUMBERS = "SELECT number, month, vat_basis_points, adjusts_month FROM voucher_numbers"

# The vouchers that have revenue, up to the end of a month.
_WITH_REVENUE = """
    SELECT posting_month, vat_basis_points, adjusts_month FROM ledger_sums
    WHERE posting_month <= $1 AND state IN ('billed', 'refunded') GROUP BY 1, 2, 3
    HAVING sum(CASE state WHEN 'billed' THEN cents ELSE -cents END) <> 0
"""

# Stores new numbers.
_KEEP = """
    INSERT INTO voucher_numbers
    SELECT * FROM unnest($1::integer[], $2::date[], $3::integer[], $4::date[])
"""


class Voucher(Struct, frozen=True):
    number: int
    day: date
    text: str
    lines: list[VoucherLine]


async def of_period(core: Core, period: Period) -> list[Voucher]:
    """For a part of a month, each voucher has only the amounts of those days."""
    async with core.database.patient() as sql:
        months = await books.load(sql, period)
        numbers = await _stored_numbers(sql)
    lines: dict[VoucherKey, list[VoucherLine]] = {}
    for month in months:
        month.check_bookable()
        for takings in month.vouchers:
            # A sale and a refund at different shares leave a payout, but no gross amount.
            if takings.gross_cents or month.terms.rules.method is not Method.GROSS:
                lines[takings.key] = month.lines_of(takings)
    if lines.keys() - numbers.keys():
        numbers = await _give_numbers(core, lines.keys())
    return [
        Voucher(numbers[key], min(month_of(key.month).last, period.last), _text(key), lines[key])
        for key in sorted(lines, key=lambda key: (key.month, numbers[key]))
    ]


def _text(key: VoucherKey) -> str:
    if key.adjusts_month:
        return f"Adjustment to {key.adjusts_month:%Y-%m}"
    return f"SMS revenue {key.month:%Y-%m}"


async def _stored_numbers(sql: Sql) -> dict[VoucherKey, int]:
    return {VoucherKey(*key): number for number, *key in await sql.fetch(_NUMBERS)}


async def _give_numbers(core: Core, wanted: Collection[VoucherKey]) -> dict[VoucherKey, int]:
    """To these and to all earlier ones, so that the numbers follow the months. Gives them all."""
    async with core.transaction() as tx:
        await tx.sql.execute("LOCK TABLE voucher_numbers IN EXCLUSIVE MODE")  # readers go on
        numbers = await _stored_numbers(tx.sql)
        earlier = await tx.sql.fetch(_WITH_REVENUE, max(key.month for key in wanted))
        keys = {*wanted, *(VoucherKey(*row) for row in earlier)} - numbers.keys()
        first = max(numbers.values(), default=0) + 1
        new = {key: number for number, key in enumerate(sorted(keys, key=in_order), first)}
        await execute_for(tx.sql, _KEEP, [(number, *key) for key, number in new.items()])
    return numbers | new
