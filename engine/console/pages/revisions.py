"""The catalogue's history, and rolling back."""

from engine import editing
from engine.console.pages.services import EDITORS
from engine.console.visit import Html, Visit, action, go, page
from engine.paging import PAGE_SIZE


@page("/revisions", EDITORS)
async def revisions(visit: Visit) -> Html:
    return visit.render(
        "revisions", page=await editing.history(visit.core, visit.cursor, PAGE_SIZE)
    )


@page("/revisions/{id:int}", EDITORS)
async def revision(visit: Visit) -> Html:
    return visit.render("revision", change=await editing.change_in(visit.core, visit.id()))


@action("/revisions/{id:int}", EDITORS, revision)
async def roll_back(visit: Visit) -> Html:
    based_on, ends = visit.typed("based_on", int), "end_subscriptions" in visit.form
    await editing.roll_back(
        visit.core, visit.id(), visit.who.role, based_on, end_subscriptions=ends
    )
    return go("/revisions", "saved")
