"""The months that have ended, and closing one."""

from engine.api.guard import only
from engine.console.news import news
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import phrase
from engine.finance import closing
from engine.finance.periods import parse_month
from engine.staff.access import Role

FINANCE = only(Role.FINANCE)
CLOSED = news(phrase("The month is closed."))


@page("/finance/months", FINANCE)
async def months(visit: Visit) -> Html:
    month = visit.query.get("close")
    plan = await closing.close(visit.core, parse_month(month), dry_run=True) if month else None
    return visit.render("months", months=await closing.months(visit.core), plan=plan)


@action("/finance/months", FINANCE, months)
async def close(visit: Visit) -> Html:
    await closing.close(visit.core, parse_month(visit.field("month")))
    return go("/finance/months", CLOSED)
