"""The inbox."""

from engine.api.guard import ANY_ROLE
from engine.console.pages.subscribers import HELPERS
from engine.console.visit import Html, StoredId, Visit, action, go, page
from engine.records.paging import PAGE_SIZE
from engine.support import inbox


@page("/inbox", ANY_ROLE)
async def listing(visit: Visit) -> Html:
    found = await inbox.listed(
        visit.core, visit.cursor, PAGE_SIZE, handled="handled" in visit.query
    )
    return visit.render("inbox", page=found)


@action("/inbox", HELPERS, listing)
async def handle(visit: Visit) -> Html:
    message_id = visit.typed("text", StoredId)
    is_a_stop = "unsubscribe" in visit.form
    await inbox.handle(visit.core, message_id, unsubscribe=is_a_stop)
    return go("/inbox", "honoured" if is_a_stop else "done")
