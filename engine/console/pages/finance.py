"""Revenue, and the charges behind it."""

from datetime import timedelta
from typing import Any

from billing.ledger import State
from engine.api.guard import only
from engine.console.visit import Html, Visit, page
from engine.errors import Refusal
from engine.finance import reports
from engine.finance.periods import Period, parse_period
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role

FINANCE = only(Role.FINANCE)
_FILTERS = ("service", "shortcode", "billing_type", "operator")
_MOST_ROWS = 500


def _period(visit: Visit) -> Period:
    today = visit.core.revision.calendar.day(visit.core.clock.now())
    first, last = visit.query.get("from"), visit.query.get("to")
    return parse_period(first or str(today.replace(day=1)), last or str(today))


@page("/finance", only(Role.FINANCE, Role.OPERATOR))
async def revenue(visit: Visit) -> Html:
    period, query = _period(visit), visit.query
    grouping = reports.parse_grouping(f"{query.get('by', 'service')},{query.get('then', '')}")
    only_these = [f"{name}={query[name]}" for name in _FILTERS if query.get(name)]
    sheet = await reports.billing(visit.core, period, grouping, reports.parse_filters(only_these))
    chart: dict[str, Any] = dict(sheet.chart)
    if (length := (period.last - period.first).days) < reports.DAILY_CHART_DAYS:
        chart = {str(period.first + timedelta(days=n)): 0 for n in range(length + 1)} | chart
    rows = [
        (
            row,
            [
                *only_these,
                *(f"{name}={'' if row[name] is None else row[name]}" for name in grouping),
            ],
        )
        for row in (sheet.json_rows or [])[:_MOST_ROWS]
    ]
    return visit.render(
        "finance",
        period=period,
        grouping=grouping,
        only=only_these,
        rows=rows,
        is_cut=len(sheet.rows) > _MOST_ROWS,
        totals=sheet.about["totals"],
        chart=list(chart.items()),
    )


@page("/finance/charges", FINANCE)
async def charges(visit: Visit) -> Html:
    period, only_these = _period(visit), visit.query.getall("only", [])
    if (state := visit.query.get("state", "billed")) not in set(State):
        raise Refusal("There is no such state.")
    filters = reports.parse_filters(only_these)
    listed = await reports.charges_behind(
        visit.core, period, State(state), filters, visit.cursor, PAGE_SIZE
    )
    return visit.render("charges", page=listed, period=period, state=state, only=only_these)
