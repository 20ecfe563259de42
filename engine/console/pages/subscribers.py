"""One subscriber: their conversation, and what can be done for them."""

from urllib.parse import quote

from engine.api.guard import ANY_ROLE, only
from engine.consent import blocks
from engine.console.cautions import ask_first
from engine.console.news import news
from engine.console.pages.complaints import group_in
from engine.console.pages.corrections import REFUNDED, record_refund
from engine.console.pages.subscriber_list import search
from engine.console.visit import Html, Visit, action, confirm, go, page
from engine.errors import NotFound, phrase
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role
from engine.support import conversation, monthly, privacy
from engine.support.unsubscribing import unsubscribe

HELPERS, FINANCE = only(Role.OPERATOR, Role.SUPPORT), only(Role.FINANCE)
_UNSUBSCRIBED = news(phrase("They are unsubscribed."))
_SKIPPED = news(phrase("Their next month is not billed."))
_BLOCKED = news(phrase("The number is blocked."))
_UNBLOCKED = news(phrase("The block is lifted. The subscriptions that it ended stay ended."))
_ERASED = news(phrase("The number and its personal data are erased."))


@page("/subscribers/{number:str}", ANY_ROLE)
async def one(visit: Visit) -> Html:
    found = await conversation.profile(visit.core, visit.path["number"])
    group = group_in(visit.query["only"]) if "only" in visit.query else None
    rows = await conversation.rows(visit.core, found.msisdn, visit.cursor, PAGE_SIZE, group)
    list_path = f"/console/subscribers/{found.msisdn}"
    return visit.render("subscriber", found=found, page=rows, group=group, list_path=list_path)


async def _one_or_the_list(visit: Visit) -> Html:
    """A number that has never been seen can be stopped or blocked too, from the list."""
    try:
        return await one(visit)
    except NotFound:
        return await search(visit)


def _their_page(visit: Visit) -> str:
    return f"/subscribers/{quote(visit.path['number'], '')}"


@action("/subscribers/{number:str}/unsubscribe", HELPERS, _one_or_the_list)
async def end(visit: Visit) -> Html:
    await unsubscribe(visit.core, visit.path["number"], visit.field("channel") or None)
    return go(_their_page(visit), _UNSUBSCRIBED)


@action("/subscribers/{number:str}/skip", HELPERS, one)
async def skip(visit: Visit) -> Html:
    await monthly.skip_month(visit.core, visit.path["number"], visit.field("channel"))
    return go(_their_page(visit), _SKIPPED)


@action("/subscribers/{number:str}/block", HELPERS, _one_or_the_list)
async def block(visit: Visit) -> Html:
    number = visit.path["number"]
    if "undo" in visit.form:
        await blocks.unblock(visit.core, number)
        return go(_their_page(visit), _UNBLOCKED)
    confirm(
        visit,
        phrase("Block {number}?", number=number),
        phrase("All their subscriptions end, and lifting the block does not bring them back."),
        phrase("They can buy nothing, join nothing and be sent nothing until it is lifted."),
        button=phrase("Block the number"),
        cancel=f"/subscribers?q={quote(number, '')}",
    )
    await blocks.block(visit.core, number, visit.field("reason"))
    return go(_their_page(visit), _BLOCKED)


@action("/subscribers/{number:str}/refund", FINANCE, one)
async def refund(visit: Visit) -> Html:
    await record_refund(visit)
    return go(_their_page(visit), REFUNDED)


@action("/subscribers/{number:str}/erase", FINANCE, one)
async def erase(visit: Visit) -> Html:
    """If they are owed money, their page then asks about that too, in a form that says `sure`."""
    number = visit.path["number"]
    owed = await privacy.erase(visit.core, number, dry_run=True)
    if "sure" not in visit.form:
        confirm(
            visit,
            phrase("Erase the personal data of {number}?", number=number),
            phrase("Their subscriptions end, and their number, texts and callbacks are removed."),
            phrase("Their charges stay in the ledger, but can no longer be found by the number."),
            phrase("It cannot be undone."),
            button=phrase("Erase their data"),
            cancel=_their_page(visit),
        )
    ask_first(visit, [owed] if owed else [])
    await privacy.erase(visit.core, number)
    return go("/subscribers", _ERASED)
