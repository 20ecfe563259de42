"""The catalogue's history, and rolling back."""

from functools import partial

from engine.console.cautions import ask_about_change
from engine.console.pages.services import EDITORS
from engine.console.visit import Html, Visit, action, go, page
from engine.records.paging import PAGE_SIZE
from engine.services import editing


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
    go_back = partial(
        editing.roll_back, visit.core, visit.id(), visit.who.role, based_on, end_subscriptions=ends
    )
    ask_about_change(visit, await go_back(dry_run=True))
    await go_back()
    return go("/revisions", "saved")
