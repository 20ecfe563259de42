"""What a channel's subscriptions have come to."""

from litestar import get
from litestar.params import FromPath, FromQuery
from litestar.response import Stream

from engine.api.guard import only
from engine.api.parameters import FirstDay, LastDay, TheCore
from engine.api.v1.finance import Format, table
from engine.finance import insights
from engine.finance.periods import Period, parse_period
from engine.staff.access import Role

_READERS = only(Role.OPERATOR, Role.FINANCE)


def _period(first: str | None, last: str | None, month: str | None) -> Period | None:
    return parse_period(first, last, month) if first or last or month else None


@get("/channels/{name:str}/insights", opt=_READERS)
async def get_insights(
    core: TheCore,
    name: FromPath[str],
    first: FirstDay = None,
    last: LastDay = None,
    month: FromQuery[str | None] = None,
) -> insights.Insights:
    """Retention, revenue, words and reasons for leaving. A period picks by the day of joining."""
    return await insights.of_channel(core, name, _period(first, last, month))


@get("/channels/{name:str}/insights/{which:str}", opt=_READERS)
async def export_insights(
    core: TheCore,
    name: FromPath[str],
    which: FromPath[insights.Table],
    first: FirstDay = None,
    last: LastDay = None,
    month: FromQuery[str | None] = None,
    form: Format = "json",
) -> Stream:
    period = _period(first, last, month) or insights.ALL_TIME
    return await table(await insights.report(core, which, period, name), which, form)


ROUTES = [get_insights, export_insights]
