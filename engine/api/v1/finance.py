"""Reports."""

from typing import Annotated

from litestar import Response, get
from litestar.params import QueryParameter

from billing.report_formats import FORMATS
from engine.access import Role
from engine.api.guard import only
from engine.api.parameters import TheCore
from engine.errors import Refusal
from engine.finance import reports


@get("/reports/billing", opt=only(Role.FINANCE, Role.OPERATOR))
async def billing_report(
    core: TheCore,
    first: Annotated[str, QueryParameter(name="from")],
    last: Annotated[str, QueryParameter(name="to")],
    form: Annotated[str, QueryParameter(name="format")] = "json",
) -> Response[bytes]:
    if form not in FORMATS:
        raise Refusal(f"format must be one of {', '.join(FORMATS)}.")
    days = reports.parse_day("from", first), reports.parse_day("to", last)
    report = await reports.billing_report(core, *days)
    return Response(FORMATS[form].write(report), media_type=FORMATS[form].media_type)


ROUTES = [billing_report]
