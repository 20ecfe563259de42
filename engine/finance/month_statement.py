"""A month's statement, as a PDF to sign and file. That of an open month is marked as a draft."""

import asyncio
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

from asyncpg import Record
from msgspec.structs import replace

from billing import report_store
from billing.journal import Method
from billing.money import percent
from billing.report import Figures, Sum, summarise
from engine.catalogue.model import Catalogue
from engine.core import Core
from engine.errors import Conflict
from engine.files.document import Document, Section
from engine.files.sheets import Sheet
from engine.finance import books, payout_check, statements, terms
from engine.finance.books import MonthBooks
from engine.finance.periods import Period

_MOST_STATEMENTS = 5

# The newest statement of each gateway and period that touches some days.
_STATEMENTS = """
    SELECT max(id) FROM statements WHERE first_day <= $2 AND last_day >= $1
    GROUP BY gateway, first_day, last_day ORDER BY 1 DESC LIMIT $3
"""

_RESULTS = {
    "agreed": "Agreed",
    "only_ours": "Only in our ledger",
    "only_theirs": "Only on the statement",
    "amount_differs": "Amount differs",
}


async def as_pdf(core: Core, month: Period) -> bytes:
    return await asyncio.to_thread(_render, await compose(core, month))


def _render(document: Document) -> bytes:
    from engine.files import pdf  # slow to import, and most commands never need it

    return pdf.render(document)


async def compose(core: Core, month: Period) -> Document:
    name = f"{month.first:%Y-%m}"
    async with core.database.patient() as sql:
        closing = await sql.fetchrow("SELECT * FROM closed_months WHERE month = $1", month.first)
        if closing and closing["checksum"] is None:
            raise Conflict(f"Closing {name} was cut short. Close it again.")
        all_terms = await terms.load(sql, {month.first})
        by_service = await report_store.sums(sql, month.first, month.last, ["service"])
        by_adjusted = await report_store.sums(sql, month.first, month.last, ["adjusts_month"])
        its_books = await books.load(sql, month)
        statement_ids = await sql.fetch(_STATEMENTS, month.first, month.last, _MOST_STATEMENTS)
    checks = []
    for [number] in reversed(statement_ids):
        checks.append(_match(await statements.matched(core, number)))
        checks += _payout(await payout_check.checked(core, number))
    then, today = all_terms.of(month.first).catalogue, all_terms.today.catalogue
    title = f"Monthly statement {name}" if closing else f"Draft of the monthly statement {name}"
    return Document(
        title=title,
        issuer=_company(then) or _company(today),
        facts=[("Period", f"{month.first} to {month.last}"), *_closing(closing, then.timezone)],
        sections=[
            _vat_by_rate(by_service),
            _revenue_table("Services", "Service", by_service, lambda s: s or "(no service)"),
            _adjustments(by_adjusted),
            _further_figures(summarise(by_service).totals, its_books),
            *filter(None, map(_as_booked, its_books)),
            *(checks or [_NO_STATEMENT]),
        ],
        to_fill_in=["Place and date", "Signature", "Name in print"] if closing else [],
        footer=f"{name}, checksum {closing['checksum']}" if closing else title,
    )


def _company(catalogue: Catalogue) -> list[str]:
    company = catalogue.company
    business_id = company.business_id and f"Business ID {company.business_id}"
    return [line for line in (company.name, business_id, company.address) if line]


def _closing(closing: Record | None, timezone: str) -> list[tuple[str, str]]:
    if closing is None:
        return [("State", "Open. These figures may still change.")]
    at = closing["closed_at"].astimezone(ZoneInfo(timezone))
    return [
        ("Closed at", f"{at:%Y-%m-%d %H:%M} ({timezone})"),
        ("Closed by", closing["closed_by"][:200]),
        ("Catalogue", f"Revision {closing['revision']}"),
        ("Checksum", closing["checksum"]),
    ]


def _vat_by_rate(sums: list[Sum]) -> Section:
    by_rate = [replace(each, key=(each.vat_basis_points,)) for each in sums]
    return _revenue_table(
        "VAT by rate", "Rate", by_rate, lambda rate: f"{percent(rate):g} %".replace(".", ",")
    )


def _revenue_table(
    title: str, heading: str, sums: list[Sum], label: Callable[[Any], str]
) -> Section:
    """The key of each sum is one value, which `label` puts into words."""
    report = summarise(sums)
    rows = [(label(key), *_amounts(row)) for [key], row in report.rows.items() if _has_money(row)]
    return Section(
        title=title,
        note="" if rows else "Nothing was billed.",
        headings=[heading, "Charges", "Net", "VAT", "Gross"],
        rows=rows,
        total=["Total", *_amounts(report.totals)],
    )


def _adjustments(sums: list[Sum]) -> Section:
    found: list[tuple[date, Figures]] = [
        (month, row) for [month], row in summarise(sums).rows.items() if month and _has_money(row)
    ]
    note = "Late deliveries and refunds of closed months. The figures above include them."
    return Section(
        title="Adjustments",
        note=note if found else "There are no adjustments to closed months.",
        headings=["Month adjusted", "Charges", "Net", "VAT", "Gross"],
        rows=[(f"{month:%Y-%m}", *_amounts(row)) for month, row in found],
    )


def _further_figures(totals: Figures, its_books: Sequence[MonthBooks]) -> Section:
    rows = [
        ("Refunds, which are taken off above", _money(totals.refunded_cents)),
        ("Not billed: pending", _money(totals.pending_cents)),
        ("Not billed: failed", _money(totals.failed_cents)),
        ("Not billed: expired", _money(totals.expired_cents)),
    ]
    for each in its_books:
        if not each.lacks_terms:
            rows.append(("Expected payout, without VAT", _money(each.payout_cents)))
            rows.append(("Expected payout, with VAT", _money(each.due_cents)))
    return Section(title="Further figures", headings=["Figure", "Amount"], rows=rows)


def _as_booked(its_books: MonthBooks) -> Section | None:
    """By the other methods the journal has the same revenue and VAT as the tables above."""
    if its_books.terms.rules.method is not Method.SHARE or its_books.lacks_terms:
        return None
    revenue = its_books.payout_cents
    return Section(
        title="As booked",
        note="The figures above are what subscribers paid. The journal books only our share, "
        "as a sale to the gateway.",
        headings=["Figure", "Amount"],
        rows=[("Revenue", _money(revenue)), ("VAT", _money(its_books.due_cents - revenue))],
    )


_NO_STATEMENT = Section(
    title="The gateway's statement", note="No statement has been imported for this month."
)


def _match(match: Sheet) -> Section:
    about = match.about
    rows = [
        (
            _RESULTS[result],
            _number(total["count"]),
            _money(total["ours_cents"]),
            _money(total["theirs_cents"]),
        )
        for result, total in about["totals"].items()
    ]
    ours, theirs = (
        sum(total[side] for total in about["totals"].values())
        for side in ("ours_cents", "theirs_cents")
    )
    return Section(
        title=f"The gateway's statement {about['id']}",
        note=f"{about['from']} to {about['to']}. Charges are taken by their own day, as they "
        "stand now, with VAT and before refunds.",
        headings=[
            "Result",
            "Charges" if "our_state" in match.columns else "Tariffs",
            "Ours",
            "Theirs",
        ],
        rows=rows,
        total=["Total", "", _money(ours), _money(theirs)],
    )


def _payout(check: Sheet) -> list[Section]:
    """Nothing, if the statement has neither a payout nor fees."""
    about, totals = check.about, check.about["totals"]
    if totals["stated_cents"] is None and not totals["fees_cents"]:
        return []
    figures = [
        ("Expected by our revenue shares", totals["expected_cents"]),
        ("On the statement", totals["stated_cents"]),
        ("Fees taken off", -totals["fees_cents"]),
        ("Difference from what we expected", totals["difference_cents"]),
    ]
    section = Section(
        title=f"The payout on statement {about['id']}",
        note=f"The amounts are {about['amounts_are']}.",
        headings=["Figure", "Amount"],
        rows=[(name, "Not known" if cents is None else _money(cents)) for name, cents in figures],
    )
    return [section]


def _has_money(row: Figures) -> bool:
    return bool(row.billed_count or row.gross_cents or row.refunded_cents)


def _amounts(row: Figures) -> list[str]:
    cents = row.net_cents, row.vat_cents, row.gross_cents
    return [_number(row.billed_count), *map(_money, cents)]


def _number(count: int) -> str:
    return f"{count:,}".replace(",", "\xa0").replace("-", "−")


def _money(cents: int) -> str:
    whole, part = divmod(abs(cents), 100)
    return f"{'−' * (cents < 0)}{_number(whole)},{part:02}\xa0€"
