"""The inbox."""

from engine.api.guard import ANY_ROLE
from engine.console import filters
from engine.console.news import news
from engine.console.pages.subscribers import HELPERS
from engine.console.visit import Html, StoredId, Visit, action, go, page
from engine.errors import phrase
from engine.operations import hold
from engine.records.paging import PAGE_SIZE
from engine.support import inbox

_HANDLED = news(phrase("The text is marked as handled."))
_HONOURED = news(
    phrase("They are unsubscribed. Whatever was billed since that text is flagged for refund.")
)
_REPLIED = news(phrase("The free reply is on its way."))
_FILTERS = ("handled", "shortcode", "outcome", "order", "cursor")


@page("/inbox", ANY_ROLE)
async def listing(visit: Visit) -> Html:
    found = await inbox.listed(
        visit.core,
        visit.cursor,
        PAGE_SIZE,
        handled=bool(visit.query.get("handled")),
        shortcode=filters.text(visit, "shortcode"),
        outcome=filters.text(visit, "outcome"),
        sort=visit.query.get("order"),
    )
    return visit.render("inbox", page=found, is_held=await hold.is_on(visit.core))


@action("/inbox", HELPERS, listing)
async def handle(visit: Visit) -> Html:
    message_id = visit.typed("text", StoredId)
    if "reply" in visit.form:
        order = inbox.Reply(visit.field("reply"), handled="handled" in visit.form)
        await inbox.reply(visit.core, message_id, order)
        outcome = _REPLIED
    else:
        is_a_stop = "unsubscribe" in visit.form
        await inbox.handle(visit.core, message_id, unsubscribe=is_a_stop)
        outcome = _HONOURED if is_a_stop else _HANDLED
    return go("/inbox", outcome, **{name: visit.query.get(name) or None for name in _FILTERS})
