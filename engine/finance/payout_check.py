"""Holding what a statement says that we are paid against what our revenue shares give.

Like the match, it takes the charges by their own day, in whichever month they were posted, and
before refunds. A tariff whose counts agree and whose payouts do not was paid at another share.
"""

import asyncio
from enum import StrEnum
from fractions import Fraction
from math import floor

from asyncpg import Record
from msgspec import Struct
from msgspec.structs import astuple

from billing.ledger import State
from billing.report import Sum
from billing.takings import PayoutRow
from engine.core import Core
from engine.database.pool import Sql
from engine.errors import NotFound, joined, phrase, reworded
from engine.files.sheets import Sheet
from engine.finance import books, terms
from engine.finance.terms import TermsByMonth

# What was billed on some days, on the given shortcodes or on all.
_BILLED = f"""
    SELECT {", ".join(books.COLUMNS)}, posting_month, vat_basis_points,
           sum(quantity)::bigint, sum(cents)::bigint
    FROM ledger_sums
    WHERE is_merged = ANY('{{f,t}}') AND posting_day >= $1 AND day BETWEEN $1 AND $2
        AND state = 'billed' AND ($3::text[] IS NULL OR shortcode = ANY($3))
    GROUP BY {", ".join(books.COLUMNS)}, posting_month, vat_basis_points HAVING sum(cents) <> 0
"""

# What a statement says of each tariff.
_STATED = """
    SELECT price_cents, sum(count)::bigint AS count, sum(payout_cents)::bigint AS payout_cents
    FROM statement_lines WHERE statement_id = $1 GROUP BY price_cents
"""

_FEES = "SELECT label, amount_cents FROM statement_fees WHERE statement_id = $1 ORDER BY row_number"


class Result(StrEnum):
    AGREED = "agreed"
    ROUNDING = "rounding"
    DIFFERS = "differs"
    NOT_STATED = "not_stated"  # the statement has no payout column
    NO_TERMS = "no_terms"  # no revenue share covers some of the charges
    FEE = "fee"


class Row(Struct, frozen=True, kw_only=True):
    result: str
    price_cents: int | None = None
    ours_count: int | None = None
    theirs_count: int | None = None
    expected_cents: int | None
    stated_cents: int | None
    difference_cents: int | None  # negative if we get less than we expected
    text: str | None = None


class Expected(Struct, frozen=True):
    """The payout of one tariff."""

    count: int
    cents: int | None  # None if no share covers some of it
    rounded_by_charge_cents: int  # from a gateway that rounds the payout of each charge
    leeway_cents: int  # what the rounding of our own rows and of its total may come to


async def checked(core: Core, statement_id: int) -> Sheet:
    """A row for each tariff, and one for each fee."""
    async with core.database.patient() as sql:
        statement = await sql.fetchrow("SELECT * FROM statements WHERE id = $1", statement_id)
        if statement is None:
            raise NotFound(
                phrase("There is no statement {statement_id}.", statement_id=statement_id)
            )
        sums = await _billed(core, sql, statement)
        all_terms = await terms.load(sql, books.months_in(sums))
        stated = {row["price_cents"]: row for row in await sql.fetch(_STATED, statement_id)}
        fees = await sql.fetch(_FEES, statement_id)

    def compare(*, with_vat: bool) -> list[Row]:
        expected = _expected(sums, all_terms, with_vat=with_vat)
        has_column = any(row["payout_cents"] is not None for row in stated.values())
        return [
            _compared(price, expected.get(price), stated.get(price), has_column=has_column)
            for price in sorted({*expected, *stated})
        ]

    with_vat = all_terms.today.catalogue.accounts.statement_includes_vat
    tariffs = await asyncio.to_thread(compare, with_vat=with_vat)
    warning = None
    if not _all_agree(tariffs) and _all_agree(
        await asyncio.to_thread(compare, with_vat=not with_vat)
    ):
        warning = _other_footing(with_vat=not with_vat)
    rows = tariffs + [
        Row(
            result=Result.FEE, expected_cents=0, stated_cents=-fee, difference_cents=-fee, text=text
        )
        for text, fee in fees
    ]
    totals = {
        "expected_cents": _total([row.expected_cents for row in tariffs]),
        "stated_cents": _total([row.stated_cents for row in tariffs]),
        "fees_cents": sum(fee["amount_cents"] for fee in fees),
        "difference_cents": _total([row.difference_cents for row in rows]),
    }
    about = {
        "id": statement_id,
        "from": statement["first_day"],
        "to": statement["last_day"],
        "amounts_are": "with VAT" if with_vat else "without VAT",
        "warning": warning,
        "totals": totals,
    }
    return Sheet("Payout check", Row.__struct_fields__, [astuple(row) for row in rows], about)


def _other_footing(*, with_vat: bool) -> str:
    if with_vat:
        finding = phrase("Its payout would agree if it were with VAT.")
    else:
        finding = phrase("Its payout would agree if it were without VAT.")
    advice = reworded(
        f"If it is, set statement_includes_vat = {str(with_vat).lower()} under [accounts].",
        page=phrase("If it is, an admin can say so in the catalogue, under the accounts."),
    )
    return joined([finding, advice])


async def _billed(core: Core, sql: Sql, statement: Record) -> list[Sum]:
    known, gateway = core.revision.catalogue.shortcodes, statement["gateway"]
    shortcodes = [n for n, each in known.items() if each.gateway == gateway] if gateway else None
    rows = await sql.fetch(_BILLED, statement["first_day"], statement["last_day"], shortcodes)
    return [
        Sum(tuple(key), month, rate, State.BILLED, None, count, cents)
        for *key, month, rate, count, cents in rows
    ]


def _expected(sums: list[Sum], all_terms: TermsByMonth, *, with_vat: bool) -> dict[int, Expected]:
    all_rows = [row for month in books.from_sums(sums, all_terms) for row in month.payout_rows]
    price_at = books.COLUMNS.index("price_cents")
    expected = {}
    for price in {row.key.price_cents for row in all_rows}:
        rows = [row for row in all_rows if row.key.price_cents == price]
        cents = without_vat = _total([row.payout_cents for row in rows])
        if with_vat and without_vat:
            its_sums = (each for each in sums if each.key[price_at] == price)
            cents = sum(month.due_cents for month in books.from_sums(its_sums, all_terms))
        vat_factor = Fraction(cents or 0, without_vat or 1)
        expected[price] = Expected(
            count=sum(row.figures.billed_count for row in rows),
            cents=cents,
            rounded_by_charge_cents=sum(_rounded_by_charge(row, vat_factor) for row in rows),
            leeway_cents=len(rows) + 1,
        )
    return expected


def _rounded_by_charge(row: PayoutRow, vat_factor: Fraction) -> int:
    count = row.figures.billed_count
    each = (row.payout_cents or 0) * vat_factor / (count or 1)
    return count * floor(each + Fraction(1, 2))


def _compared(price: int, ours: Expected | None, theirs: Record | None, *, has_column: bool) -> Row:
    ours = ours or Expected(count=0, cents=0, rounded_by_charge_cents=0, leeway_cents=0)
    stated = ((theirs["payout_cents"] if theirs else 0) or 0) if has_column else None
    difference = None
    if stated is None:
        result = Result.NOT_STATED
    elif ours.cents is None:
        result = Result.NO_TERMS
    elif (difference := stated - ours.cents) == 0:
        result = Result.AGREED
    elif abs(difference) <= ours.leeway_cents or stated == ours.rounded_by_charge_cents:
        result = Result.ROUNDING
    else:
        result = Result.DIFFERS
    return Row(
        result=result,
        price_cents=price,
        ours_count=ours.count,
        theirs_count=theirs["count"] if theirs else 0,
        expected_cents=ours.cents,
        stated_cents=stated,
        difference_cents=difference,
    )


def _all_agree(rows: list[Row]) -> bool:
    return all(row.result in (Result.AGREED, Result.ROUNDING) for row in rows)


def _total(amounts_cents: list[int | None]) -> int | None:
    """Unknown, if any of them is."""
    return None if None in amounts_cents else sum(filter(None, amounts_cents))
