"""The charges behind a figure."""

from billing.ledger import State
from engine.api.guard import only
from engine.console.filters import one_of
from engine.console.visit import Html, Visit, page
from engine.finance import reports
from engine.finance.periods import Period, parse_period
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role

FINANCE = only(Role.FINANCE)


def _period(visit: Visit) -> Period:
    today = visit.core.revision.calendar.day(visit.core.clock.now())
    first, last = visit.query.get("from"), visit.query.get("to")
    return parse_period(first or str(today.replace(day=1)), last or str(today))


@page("/finance/charges", FINANCE)
async def charges(visit: Visit) -> Html:
    period, only_these = _period(visit), visit.query.getall("only", [])
    state = one_of(visit, "state", list(State)) or State.BILLED
    filters, sort = reports.parse_filters(only_these), visit.query.get("sort")
    listed = await reports.charges_behind(
        visit.core, period, state, filters, visit.cursor, PAGE_SIZE, sort, may_stop_early=True
    )
    return visit.render("charges", page=listed, period=period, state=state, only=only_these)
