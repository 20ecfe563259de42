"""Revenue, in which every figure leads to what it is made of."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from operator import itemgetter
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from billing.report import Figures
from billing.report_store import DIMENSIONS
from engine.api.guard import only
from engine.console import filters
from engine.console.rendering import link
from engine.console.visit import Html, Visit, page
from engine.finance import reports
from engine.finance.periods import Period, month_of, parse_month, parse_period
from engine.records.paging import in_order
from engine.staff.access import Role

_FILTERS = ("service", "shortcode", "billing_type", "operator")
_DIMENSIONS = list(dict.fromkeys(("service", *DIMENSIONS)))
_MOST_ROWS = 500
_MOST_EMPTY_MONTHS = 36


class _Row(Struct, frozen=True):
    values: Mapping[str, Any]
    behind: Callable[[str], str | None]  # the address of its charges in a state


@page("/finance", only(Role.FINANCE, Role.OPERATOR))
async def revenue(visit: Visit) -> Html:
    query, today = visit.query, visit.core.revision.calendar.day(visit.core.clock.now())
    this_month = Period(today.replace(day=1), today)
    period = parse_period(query.get("from") or str(this_month.first), query.get("to") or str(today))
    if (month := query.get("month")) and not (query.get("from") or query.get("to")):
        period = parse_month(month)
    grouping = reports.parse_grouping(f"{query.get('by') or 'service'},{query.get('then', '')}")
    grouping = grouping or ["service"]
    chosen = {name: value for name in _FILTERS if (value := filters.text(visit, name))}
    sheet = await reports.billing(
        visit.core, period, grouping, reports.parse_filters(_as_filters(chosen))
    )

    def row_of(values: Mapping[str, Any], dimensions: Sequence[str]) -> _Row:
        picked = chosen | {name: values[name] for name in dimensions}
        return _Row(values, lambda state: _behind(visit, period, picked, state))

    columns = [*grouping, *Figures.__struct_fields__[:-1]]
    # The order may be by a column that the table had before it was grouped otherwise.
    sort = query.get("sort") if query.get("sort", "").removeprefix("-") in columns else None
    rows = in_order(sheet.json_rows or [], sort, {name: itemgetter(name) for name in columns})
    chart = sorted((dict.fromkeys(_bar_labels(period), 0) | dict(sheet.chart)).items())
    return visit.render(
        "finance",
        period=period,
        this_month=this_month,
        last_month=month_of(this_month.first - timedelta(days=1)),
        this_year=Period(today.replace(month=1, day=1), today),
        dimensions=_DIMENSIONS,
        grouping=grouping,
        only=_as_filters(chosen),
        rows=[row_of(each, grouping) for each in rows[:_MOST_ROWS]],
        is_cut=len(rows) > _MOST_ROWS,
        totals=row_of(asdict(sheet.about["totals"]), ()),
        chart=chart,
        chart_links=[_behind(visit, _part(period, label), chosen, "billed") for label, _ in chart],
    )


def _as_filters(picked: Mapping[str, object]) -> list[str]:
    return [f"{name}={'' if value is None else value}" for name, value in picked.items()]


def _behind(visit: Visit, period: Period, picked: Mapping[str, Any], state: str) -> str | None:
    """An operator may not read the ledger, and gets the paid messages, where the log can tell."""
    if visit.may(Role.FINANCE):
        days = period.about
        return link("/console/finance/charges", state=state, only=_as_filters(picked), **days)
    if state != "billed" or None in picked.values() or picked.keys() - {"service", "day", "month"}:
        return None
    if label := picked.get("day") or picked.get("month"):
        period = _part(period, str(label))
    return link("/console/messages", paid="yes", service=picked.get("service"), **period.about)


def _part(period: Period, label: str) -> Period:
    """The day, or as much of the month as is in the period."""
    if label.count("-") == 2:
        return Period(date.fromisoformat(label), date.fromisoformat(label))
    month = parse_month(label)
    return Period(max(month.first, period.first), min(month.last, period.last))


def _bar_labels(period: Period) -> Iterator[str]:
    """So that a day or a month without charges leaves a gap in the chart."""
    length = (period.last - period.first).days
    if length < reports.DAILY_CHART_DAYS:
        yield from (str(period.first + timedelta(days=n)) for n in range(length + 1))
    elif length < 31 * _MOST_EMPTY_MONTHS:
        yield from (f"{period.first + timedelta(days=n):%Y-%m}" for n in range(length + 1))
