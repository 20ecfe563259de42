"""Schedules' texts, codes, votes and webhooks."""

from litestar import get, post
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import Struct

from engine.api.guard import ANY_ROLE, only
from engine.api.parameters import (
    Cursor,
    FirstDay,
    IdempotencyKey,
    LastDay,
    Limit,
    Sort,
    TheCore,
    Wanted,
)
from engine.api.uploads import TABLE_UPLOAD, AnyRequest, TheChoices, received
from engine.finance.periods import parse_day
from engine.imports import codes
from engine.imports.lists import Imported
from engine.outbound import schedules
from engine.partners import webhooks
from engine.records.paging import PAGE_SIZE, Page
from engine.services import votes
from engine.staff.access import Role
from engine.support import service_list


class NewTexts(Struct, frozen=True, forbid_unknown_fields=True):
    texts: list[str]


class Count(Struct, frozen=True):
    count: int


@get("/schedules", opt=ANY_ROLE)
async def list_schedules(
    core: TheCore, find: Wanted = None, channel: Wanted = None, sort: Sort = None
) -> list[schedules.Overview]:
    """`find` is a part of a name. It can be sorted by name, channel or next."""
    return service_list.schedules(await schedules.overview(core), find, channel, sort)


@post("/schedules/{name:str}/texts", opt=only(Role.OPERATOR))
async def add_texts(
    core: TheCore, name: FromPath[str], data: JSONBody[NewTexts], key: IdempotencyKey = None
) -> Count:
    return Count(await schedules.add_texts(core, name, data.texts, idempotency_key=key))


@get("/pools", opt=ANY_ROLE)
async def list_pools(core: TheCore) -> dict[str, int]:
    return await codes.pools(core)


@post("/pools/{name:str}/codes", opt=only(Role.OPERATOR), **TABLE_UPLOAD)
async def import_codes(
    core: TheCore,
    name: FromPath[str],
    request: AnyRequest,
    choices: TheChoices,
    dry_run: FromQuery[bool] = False,
) -> Imported:
    async with received(request) as file:
        return await codes.import_codes(core, name, file, dry_run=dry_run, choices=choices)


@get("/keywords/{name:str}/votes", opt=ANY_ROLE)
async def count_votes(
    core: TheCore, name: FromPath[str], first: FirstDay = None, last: LastDay = None
) -> list[votes.Tally]:
    days = (parse_day(key, day) if day else None for key, day in (("from", first), ("to", last)))
    return await votes.count(core, name, *days)


@get("/webhooks/{name:str}/deliveries", opt=only())
async def list_deliveries(
    core: TheCore, name: FromPath[str], cursor: Cursor = None, limit: Limit = PAGE_SIZE
) -> Page[webhooks.Delivery]:
    return await webhooks.deliveries(core, name, cursor, limit)


@post("/webhooks/{name:str}/replay", status_code=200, opt=only())
async def replay(core: TheCore, name: FromPath[str], data: JSONBody[webhooks.Replay]) -> Count:
    return Count(await webhooks.replay(core, name, data))


ROUTES = [list_schedules, add_texts, list_pools, import_codes, count_votes, list_deliveries, replay]
