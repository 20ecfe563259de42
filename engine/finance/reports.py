"""Reports on a range of days."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict, astuple, replace

from billing import report_store
from billing.ledger import State
from billing.money import basis_points, percent
from billing.report import Figures, Sum, summarise
from billing.report_store import DIMENSIONS, Filters, condition
from engine.core import Core
from engine.errors import Refusal, joined, phrase, term
from engine.files.sheets import Sheet
from engine.finance import books, vouchers
from engine.finance.periods import Period
from engine.records import scanning
from engine.records.paging import Page, order_of, page_of
from subscriptions.machine import EndReason

DAILY_CHART_DAYS = 62  # a longer range is charted by month

_SHORT_NAMES = {
    "price": "price_cents",
    "vat": "vat_percent",
    "vat_rate": "vat_percent",
    "type": "billing_type",
    "mobile_operator": "operator",
}

_LEFT = "count(*) FILTER (WHERE ended_at >= $1 AND ended_at < $2 {})"
_LEFT_BY_REASON = ", ".join(_LEFT.format(f"AND end_reason = '{each}'") for each in EndReason)
_SUBSCRIBERS = f"""
    SELECT channel, count(*) FILTER (WHERE started_at >= $1), {_LEFT.format("")}, {_LEFT_BY_REASON},
           count(*) FILTER (WHERE coalesce(ended_at >= $2, true))
    FROM subscriptions WHERE started_at < $2 GROUP BY channel ORDER BY channel
"""

# Whether the days from $1 to $2 have more than $3 entries.
_IS_BUSY = """
    SELECT EXISTS (SELECT FROM ledger_entries WHERE posting_day BETWEEN $1 AND $2 OFFSET $3)
"""


def parse_grouping(text: str | None) -> list[str]:
    if text is None:
        return [
            "day",
            "shortcode",
            "service",
            "billing_type",
            "price_cents",
            "vat_percent",
            "adjusts_month",
        ]
    names = [name.strip().replace("-", "_") for name in text.split(",") if name.strip()]
    names = [_SHORT_NAMES.get(name, name) for name in names]
    for name in names:
        if name not in DIMENSIONS:
            raise Refusal(
                phrase(
                    "A report cannot be grouped by {name!r}. There is: {names}.",
                    name=name[:40],
                    names=joined([term(each, "dimension") for each in DIMENSIONS], ", "),
                )
            )
    return list(dict.fromkeys(names))


def parse_filters(given: Iterable[str]) -> Filters:
    """Each is like `service=weather`, with the value as the report shows it."""
    filters = {}
    for name, _, value in (each.partition("=") for each in given):
        for dimension in parse_grouping(name):
            if value and dimension.endswith("month"):
                filters[dimension] = f"{value}-01"
            elif dimension == "vat_percent" and re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?", value):
                filters[dimension] = str(basis_points(float(value)))
            else:
                filters[dimension] = value
    return list(filters.items())


def _shown(dimension: str, value: Any) -> Any:
    if dimension == "vat_percent":
        return percent(value)
    return f"{value:%Y-%m}" if value and dimension.endswith("month") else value


async def billing(
    core: Core, period: Period, grouping: Sequence[str], filters: Filters = ()
) -> Sheet:
    columns = [DIMENSIONS[name] for name in grouping]
    async with core.database.patient() as sql:
        sums = await report_store.sums(
            sql, period.first, period.last, ["posting_day", *columns], filters
        )
    report = summarise(replace(each, key=each.key[1:]) for each in sums)
    keys = [tuple(map(_shown, grouping, key)) for key in report.rows]
    rows = list(zip(keys, report.rows.values(), strict=True))
    reasons = sorted({reason for _, row in rows for reason in row.failed_cents_by_reason})
    return Sheet(
        "Billing report",
        [
            *grouping,
            *Figures.__struct_fields__[:-1],
            *(f"failed_{_slug(r)}_cents" for r in reasons),
        ],
        [
            (*key, *astuple(row)[:-1], *(row.failed_cents_by_reason.get(r, 0) for r in reasons))
            for key, row in rows
        ],
        period.about | {"totals": report.totals},
        [dict(zip(grouping, key, strict=True)) | asdict(row) for key, row in rows],
        _chart(sums, period),
    )


def _chart(sums: Iterable[Sum], period: Period) -> list[tuple[str, int]]:
    """The gross of each day, or of each month. A sum's key begins with its day."""
    signs, by_day = {State.BILLED: 1, State.REFUNDED: -1}, Counter[date]()
    for each in sums:
        by_day[each.key[0]] += signs.get(each.state, 0) * each.cents
    label = "%Y-%m-%d" if (period.last - period.first).days < DAILY_CHART_DAYS else "%Y-%m"
    chart = Counter[str]()
    for day in sorted(by_day):
        chart[day.strftime(label)] += by_day[day]
    return list(chart.items())


def _slug(reason: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", reason.lower())


async def journal(core: Core, period: Period) -> Sheet:
    """A voucher for each month and VAT rate, and one for the adjustments to each closed month."""
    rows: list[dict[str, Any]] = [
        {
            "day": voucher.day,
            "voucher": voucher.number,
            "account": line.account,
            "text": voucher.text,
            "vat_percent": percent(line.vat_basis_points),
            "debit_cents": max(line.cents, 0),
            "credit_cents": max(-line.cents, 0),
            "vat_code": line.vat_code or None,
            "cost_centre": line.cost_centre or None,
        }
        for voucher in await vouchers.of_period(core, period)
        for line in voucher.lines
    ]
    totals = {name: sum(row[name] for row in rows) for name in ("debit_cents", "credit_cents")}
    names = ["day", "voucher", "account", "text", "vat_percent", *totals]
    # Programs read the columns by their place, so these later two are last, and only if used.
    if any(row["vat_code"] or row["cost_centre"] for row in rows):
        names += ["vat_code", "cost_centre"]
    cells = [tuple(row[name] for name in names) for row in rows]
    return Sheet("Journal", names, cells, period.about | {"totals": totals})


async def payout(core: Core, period: Period) -> Sheet:
    """The terms are those of the day of each charge, even if it is posted later."""
    async with core.database.patient() as sql:
        months = await books.load(sql, period)
    rows, totals = [], Counter[str](payout_cents=0, gross_without_terms_cents=0)
    for row in (row for month in months for row in month.payout_rows if not row.is_empty):
        key, figures, since = row.key, row.figures, row.share and row.share.since
        amounts = figures.billed_count, figures.gross_cents, figures.net_cents, row.payout_cents
        rows.append((f"{key.month:%Y-%m}", key.price_cents, key.mobile_operator, since, *amounts))
        totals.update(
            gross_cents=figures.gross_cents,
            net_cents=figures.net_cents,
            payout_cents=row.payout_cents or 0,
            gross_without_terms_cents=0 if row.share else figures.gross_cents,
        )
    names = ["month", "price_cents", "operator", "terms_since", "billed_count", "gross_cents"]
    about = period.about | {"totals": dict(totals)}
    return Sheet("Expected payout", [*names, "net_cents", "payout_cents"], rows, about)


async def subscribers(core: Core, period: Period) -> Sheet:
    days = period.first, period.last + timedelta(days=1)
    bounds = (core.revision.calendar.start_of(day) for day in days)
    async with core.database.patient() as sql:
        rows = await sql.fetch(_SUBSCRIBERS, *bounds)
    names = ["channel", "joined", "left", *(f"left_{reason}" for reason in EndReason), "active"]
    named_rows = [dict(zip(names, row, strict=True)) for row in rows]
    # Programs read the columns by their place, so this later one is last, and only if it is used.
    names.remove("left_dormant")
    names += ["left_dormant"] if any(row["left_dormant"] for row in named_rows) else []
    totals = {name: sum(row[name] for row in named_rows) for name in names[1:]}
    cells = [tuple(row[name] for name in names) for row in named_rows]
    return Sheet("Subscribers", names, cells, period.about | {"totals": totals})


class ListedCharge(Struct, frozen=True):
    id: int
    day: date
    msisdn: str | None
    service: str | None
    reason: str | None
    amount_cents: int  # its part of the figure


async def charges_behind(
    core: Core,
    period: Period,
    state: State,
    filters: Filters,
    cursor: int | None,
    limit: int,
    sort: str | None = None,
    *,
    may_stop_early: bool = False,
) -> Page[ListedCharge]:
    """They add up to the report's figure, so what is billed is less its refunds.

    Finding a few charges among a busy month's means reading all its entries. With `may_stop_early`
    only one stretch of ids is read, so a page may be short and still have a next one.
    """
    order = order_of(sort, "ledger_entries", {"charge": "id"})
    async with core.database.patient() as sql:
        is_busy = await sql.fetchval(_IS_BUSY, period.first, period.last, scanning.MOST_ROWS)
        ids, stop = scanning.EVERY_ID, None
        if is_busy and may_stop_early:
            ids, stop = await scanning.next_stretch(
                sql, "ledger_entries", "message_id", cursor, is_descending=order.is_descending
            )
    # With + 0 the entries are found by their day, which is quicker when those days have few.
    key = "message_id" if is_busy else "message_id + 0"
    beyond, way = ("<", "DESC") if order.is_descending else (">", "ASC")
    states = "'billed', 'refunded'" if state is State.BILLED else f"'{state}'"
    sign = -1 if state is State.BILLED else 1
    amount = f"sum(coalesce(refund_cents * {sign}, quantity * price_cents))"
    values = [period.first, period.last, *(value for _, value in filters), ids.start, ids.stop]
    low, high, after, most = (f"${len(values) + n}" for n in (-1, 0, 1, 2))
    query = f"""
        SELECT c.*, (SELECT msisdn FROM subscribers WHERE id = owner) FROM (
            SELECT {key} AS id, max(posting_day) AS day, min(subscriber_id) AS owner,
                   min(service) AS service, max(reason) AS reason, {amount} AS amount_cents
            FROM ledger_entries
            WHERE posting_day BETWEEN $1 AND $2 {condition(filters)} AND state IN ({states})
                AND {key} >= {low} AND {key} < {high} AND {key} {beyond} {after}
            GROUP BY 1 HAVING {amount} <> 0 ORDER BY 1 {way} LIMIT {most}) c
    """
    page = await page_of(core, ListedCharge, query, cursor, limit, *values, order=order)
    return Page(page.items, page.next_cursor or stop)
