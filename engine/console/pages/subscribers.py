"""One subscriber: their conversation, and what can be done for them."""

from urllib.parse import quote

from engine.api.guard import ANY_ROLE, only
from engine.consent import blocks
from engine.console.cautions import ask_first
from engine.console.pages.corrections import record_refund
from engine.console.pages.subscriber_list import search
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import Refusal
from engine.staff.access import Role
from engine.support import lookups, privacy, timeline
from engine.support.unsubscribing import unsubscribe

HELPERS, FINANCE = only(Role.OPERATOR, Role.SUPPORT), only(Role.FINANCE)
_LATEST = 300


@page("/subscribers/{number:str}", ANY_ROLE)
async def one(visit: Visit) -> Html:
    found = await lookups.subscriber(visit.core, visit.path["number"])
    sheet = await timeline.statement(visit.core, found.msisdn)
    rows = [dict(zip(sheet.columns, row, strict=True)) for row in reversed(sheet.rows[-_LATEST:])]
    return visit.render("subscriber", found=found, rows=rows, total=len(sheet.rows))


def _back(visit: Visit, news: str) -> Html:
    return go(f"/subscribers/{quote(visit.path['number'], '')}", news)


@action("/subscribers/{number:str}/unsubscribe", HELPERS, search)
async def end(visit: Visit) -> Html:
    await unsubscribe(visit.core, visit.path["number"], visit.field("channel") or None)
    return _back(visit, "done")


@action("/subscribers/{number:str}/block", HELPERS, search)
async def block(visit: Visit) -> Html:
    if "undo" in visit.form:
        await blocks.unblock(visit.core, visit.path["number"])
    else:
        await blocks.block(visit.core, visit.path["number"], visit.field("reason"))
    return _back(visit, "done")


@action("/subscribers/{number:str}/refund", FINANCE, one)
async def refund(visit: Visit) -> Html:
    await record_refund(visit)
    return _back(visit, "refunded")


@action("/subscribers/{number:str}/erase", FINANCE, one)
async def erase(visit: Visit) -> Html:
    if "sure" not in visit.form:
        raise Refusal("Tick the box to erase. It cannot be undone.")
    owed = await privacy.erase(visit.core, visit.path["number"], dry_run=True)
    ask_first(visit, [owed] if owed else [])
    await privacy.erase(visit.core, visit.path["number"])
    return go("/subscribers", "erased")
