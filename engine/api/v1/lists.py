"""The message log, the audit log and the search."""

from typing import Annotated

from litestar import get
from litestar.params import FromQuery, QueryParameter

from engine.api.guard import ANY_ROLE, only
from engine.api.parameters import (
    Cursor,
    FirstDay,
    LastDay,
    Limit,
    Sort,
    TheCore,
    TheRole,
    Wanted,
    parse_days,
)
from engine.records.paging import PAGE_SIZE, Page
from engine.staff import audit
from engine.support import message_log, search

WantedId = Annotated[int | None, QueryParameter(ge=0, le=2**53)]


@get("/messages", opt=ANY_ROLE)
async def list_messages(
    core: TheCore,
    number: Wanted = None,
    service: Wanted = None,
    direction: FromQuery[message_log.Direction | None] = None,
    in_state: Annotated[str | None, QueryParameter(name="state")] = None,
    paid: FromQuery[bool | None] = None,
    first: FirstDay = None,
    last: LastDay = None,
    push: WantedId = None,
    message: WantedId = None,
    reference: Wanted = None,
    sort: Sort = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
) -> Page[message_log.LoggedMessage]:
    """Both ways. A filtered page may be short or empty, so go on until next_cursor is null."""
    filters = message_log.Filters(
        number=number,
        service=service,
        direction=direction,
        state=in_state or None,
        is_paid=paid,
        days=parse_days(first, last),
        push_id=push,
        message_id=message,
        reference=reference,
    )
    return await message_log.listed(core, filters, sort, cursor, limit)


@get("/search", opt=ANY_ROLE)
async def search_everything(core: TheCore, acting: TheRole, q: FromQuery[str]) -> list[search.Hit]:
    """For a number in any form, an id or a service. It gives only what your role may open."""
    return await search.search(core, q, acting)


@get("/audit", opt=only())
async def audit_log(
    core: TheCore,
    actor: Wanted = None,
    action: Wanted = None,
    first: FirstDay = None,
    last: LastDay = None,
    sort: Sort = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
) -> Page[audit.Line]:
    """It can be sorted by time or by actor."""
    filters = audit.Filters(actor, action, parse_days(first, last))
    return await audit.lines(core, cursor, limit, filters, sort)


ROUTES = [list_messages, audit_log, search_everything]
