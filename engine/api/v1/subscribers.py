"""Subscribers."""

from datetime import date

from litestar import delete, get, post, put
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import Struct

from engine.api.guard import ANY_ROLE, only
from engine.api.parameters import (
    Cursor,
    FirstDay,
    LastDay,
    Limit,
    Sort,
    TheCore,
    Wanted,
    parse_days,
)
from engine.api.uploads import TABLE_UPLOAD, AnyRequest, TheChoices, received
from engine.consent import blocks
from engine.imports.blocks import import_blocks
from engine.imports.lists import Imported
from engine.imports.subscribers import Order, import_subscribers
from engine.records import running_imports
from engine.records.paging import PAGE_SIZE, Page
from engine.staff import audit
from engine.staff.access import Role
from engine.support import conversation, lookups, monthly, subscriber_list
from engine.support.unsubscribing import unsubscribe


@get("/subscribers/{msisdn:str}", opt=ANY_ROLE)
async def get_subscriber(core: TheCore, msisdn: FromPath[str]) -> conversation.Profile:
    """With their subscriptions, sums by month and service, and latest refund requests."""
    return await conversation.profile(core, msisdn)


class Why(Struct, frozen=True, forbid_unknown_fields=True):
    reason: str = ""


@put("/subscribers/{msisdn:str}/block", status_code=204, opt=only(Role.OPERATOR, Role.SUPPORT))
async def block(core: TheCore, msisdn: FromPath[str], data: JSONBody[Why]) -> None:
    await blocks.block(core, msisdn, data.reason)


@delete("/subscribers/{msisdn:str}/block", opt=only(Role.OPERATOR, Role.SUPPORT))
async def unblock(core: TheCore, msisdn: FromPath[str]) -> None:
    await blocks.unblock(core, msisdn)


@post("/imports/blocks", opt=only(Role.OPERATOR), **TABLE_UPLOAD)
async def import_block_list(
    core: TheCore,
    request: AnyRequest,
    choices: TheChoices,
    reason: FromQuery[str] = "",
    dry_run: FromQuery[bool] = False,
) -> Imported:
    async with received(request) as file:
        return await import_blocks(core, file, reason, dry_run=dry_run, choices=choices)


@post("/channels/{name:str}/imports", opt=only(Role.OPERATOR), **TABLE_UPLOAD)
async def import_into_channel(
    core: TheCore,
    name: FromPath[str],
    request: AnyRequest,
    choices: TheChoices,
    consented_on: FromQuery[date | None] = None,
    source: FromQuery[str] = "",
    price_cents: FromQuery[int | None] = None,
    vendor_registered: FromQuery[bool] = False,
    dry_run: FromQuery[bool] = False,
) -> Imported:
    order = Order(
        channel=name,
        consented_on=consented_on,
        source=source,
        price_cents=price_cents,
        vendor_registered=vendor_registered,
        dry_run=dry_run,
        choices=choices,
    )
    async with received(request) as file:
        return await import_subscribers(core, file, order)


@get("/running-imports", opt=only(Role.OPERATOR, Role.FINANCE))
async def list_running_imports(core: TheCore) -> list[running_imports.RunningImport]:
    """How far each of your own imports has got, if it has run for over a second."""
    return await running_imports.started_by(core, audit.actor.get())


@get("/subscribers", opt=ANY_ROLE)
async def list_subscribers(
    core: TheCore,
    blocked: FromQuery[bool] = False,
    begins: Wanted = None,
    channel: Wanted = None,
    first: FirstDay = None,
    last: LastDay = None,
    sort: Sort = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
) -> Page[lookups.Listed]:
    """The days are those of first_seen. It can be sorted by first_seen or by number."""
    filters = subscriber_list.Filters(
        begins=begins, channel=channel, is_blocked=blocked, days=parse_days(first, last)
    )
    return await subscriber_list.listed(core, filters, sort, cursor, limit)


@delete("/subscribers/{msisdn:str}/subscriptions", opt=only(Role.OPERATOR, Role.SUPPORT))
async def end_subscriptions(
    core: TheCore, msisdn: FromPath[str], channel: FromQuery[str | None] = None
) -> None:
    """All of them, or the one to `channel`. It is recorded for a number new to us, too."""
    await unsubscribe(core, msisdn, channel)


@post(
    "/subscribers/{msisdn:str}/subscriptions/{channel:str}/skip",
    status_code=200,
    opt=only(Role.OPERATOR, Role.SUPPORT),
)
async def skip_month(
    core: TheCore, msisdn: FromPath[str], channel: FromPath[str]
) -> monthly.Skipped:
    """Their next month on a monthly channel is not billed. Asking again skips no more."""
    return await monthly.skip_month(core, msisdn, channel)


ROUTES = [
    skip_month,
    list_subscribers,
    end_subscriptions,
    get_subscriber,
    block,
    unblock,
    import_block_list,
    import_into_channel,
    list_running_imports,
]
