"""Texts that we did not understand, or were unsure of."""

from datetime import date

from litestar import get, post
from litestar.params import FromQuery, JSONBody

from engine.api.guard import ANY_ROLE, only
from engine.api.parameters import Cursor, Id, IdempotencyKey, Limit, Sort, TheCore
from engine.api.v1.content import Count
from engine.records.paging import PAGE_SIZE, Page
from engine.staff.access import Role
from engine.support import inbox, lookups

HELPERS = only(Role.OPERATOR, Role.SUPPORT)


@get("/inbox", opt=ANY_ROLE)
async def list_inbox(
    core: TheCore,
    handled: FromQuery[bool] = False,
    shortcode: FromQuery[str | None] = None,
    outcome: FromQuery[str | None] = None,
    sort: Sort = None,
    cursor: Cursor = None,
    limit: Limit = PAGE_SIZE,
) -> Page[inbox.Item]:
    """Of those that wait, paying subscribers' come first, unless it is sorted by `time`."""
    return await inbox.listed(
        core, cursor, limit, handled=handled, shortcode=shortcode, outcome=outcome, sort=sort
    )


@post("/inbox/{message_id:int}/handled", status_code=204, opt=HELPERS)
async def mark_handled(core: TheCore, message_id: Id, unsubscribe: FromQuery[bool] = False) -> None:
    """With `unsubscribe` it counts as a STOP, and what was billed since is flagged for refund."""
    await inbox.handle(core, message_id, unsubscribe=unsubscribe)


@post("/inbox/{message_id:int}/reply", opt=HELPERS)
async def reply_for_free(
    core: TheCore, message_id: Id, data: JSONBody[inbox.Reply], key: IdempotencyKey = None
) -> lookups.Message:
    """It goes from the shortcode that they wrote to, and can never charge."""
    return await lookups.message(
        core, await inbox.reply(core, message_id, data, idempotency_key=key)
    )


@post("/inbox/clear", status_code=200, opt=HELPERS)
async def clear_inbox(core: TheCore, before: FromQuery[date]) -> Count:
    """Marks all before that day, but for those of people who pay or who asked to leave."""
    return Count(await inbox.clear(core, before))


ROUTES = [list_inbox, mark_handled, reply_for_free, clear_inbox]
EXAMPLES = {"reply_for_free": {"text": "Your subscription has ended.", "handled": True}}
