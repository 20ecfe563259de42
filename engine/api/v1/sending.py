"""Pushes and free messages."""

from typing import Annotated

from litestar import get, post
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter

from engine.api.guard import ANY_ROLE, only
from engine.api.parameters import (
    Cursor,
    FirstDay,
    Id,
    IdempotencyKey,
    LastDay,
    Limit,
    Sort,
    TheCore,
    parse_days,
)
from engine.outbound import free_messages, pushes
from engine.outbound.coming import Coming, coming
from engine.records.paging import PAGE_SIZE, Page
from engine.staff.access import Role
from engine.support import lookups

Accepted = Annotated[
    str | None,
    QueryParameter(
        max_length=40,
        description="If given, a push that looks like a slip needs its preview's acceptance here.",
    ),
]
Exact = Annotated[
    bool, QueryParameter(description="Count every subscriber, however long that takes.")
]


@post("/channels/{name:str}/pushes", opt=only(Role.OPERATOR))
async def create_push(
    core: TheCore,
    name: FromPath[str],
    data: JSONBody[pushes.NewPush],
    key: IdempotencyKey = None,
    accepted: Accepted = None,
) -> pushes.Push:
    return await pushes.create(core, name, data, idempotency_key=key, accepted=accepted)


@get("/pushes/{push_id:int}", opt=ANY_ROLE)
async def get_push(core: TheCore, push_id: Id) -> pushes.Push:
    return await pushes.look_up(core, push_id)


@post("/channels/{name:str}/pushes/preview", status_code=200, opt=only(Role.OPERATOR))
async def preview_push(
    core: TheCore, name: FromPath[str], data: JSONBody[pushes.NewPush], exact: Exact = False
) -> pushes.Preview:
    return await pushes.preview(core, name, data, None if exact else pushes.JUDGED_UNASKED)


@post("/pushes/{push_id:int}/{action:str}", status_code=200, opt=only(Role.OPERATOR))
async def steer_push(core: TheCore, push_id: Id, action: FromPath[pushes.Action]) -> pushes.Push:
    return await pushes.steer(core, push_id, action)


@post("/messages", opt=only(Role.OPERATOR))
async def create_message(
    core: TheCore, data: JSONBody[free_messages.NewMessage], key: IdempotencyKey = None
) -> lookups.Message:
    return await lookups.message(core, await free_messages.create(core, data, idempotency_key=key))


@get("/messages/{message_id:int}", opt=ANY_ROLE)
async def get_message(core: TheCore, message_id: Id) -> lookups.Message:
    return await lookups.message(core, message_id)


@get("/pushes", opt=ANY_ROLE)
async def list_pushes(
    core: TheCore,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
    channel: FromQuery[str | None] = None,
    in_state: Annotated[str | None, QueryParameter(name="state")] = None,
    first: FirstDay = None,
    last: LastDay = None,
    sort: Sort = None,
    with_reach: FromQuery[bool] = False,
) -> Page[pushes.Listed]:
    """It sorts by time, channel or price."""
    wanted = pushes.Wanted(channel, in_state, parse_days(first, last), sort, with_reach)
    return await pushes.listed(core, cursor, limit, wanted)


@get("/calendar", opt=ANY_ROLE)
async def calendar(core: TheCore) -> list[Coming]:
    """What is to be pushed in the next four weeks."""
    return await coming(core)


ROUTES = [
    list_pushes,
    calendar,
    create_push,
    preview_push,
    steer_push,
    get_push,
    create_message,
    get_message,
]
