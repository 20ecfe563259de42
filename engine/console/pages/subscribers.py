"""Finding a subscriber, their timeline, what can be done for them, and imports."""

from urllib.parse import quote

from engine.api.guard import ANY_ROLE, only
from engine.consent import blocks
from engine.console.cautions import ask_first
from engine.console.mapping import choices_of, summary_of_refusal
from engine.console.visit import Html, StoredId, Visit, action, go, page
from engine.errors import NotFound, Refusal
from engine.files.cells import cents_in
from engine.finance import corrections
from engine.finance.periods import parse_day
from engine.imports import codes
from engine.imports.blocks import import_blocks
from engine.imports.lists import Imported
from engine.imports.subscribers import Order, import_subscribers
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role
from engine.support import lookups, privacy, timeline
from engine.support.unsubscribing import unsubscribe

HELPERS, FINANCE = only(Role.OPERATOR, Role.SUPPORT), only(Role.FINANCE)
_LATEST = 300


@page("/subscribers", ANY_ROLE)
async def search(visit: Visit) -> Html:
    if number := visit.query.get("q", "").strip():
        try:
            return go(
                f"/subscribers/{quote((await lookups.subscriber(visit.core, number)).msisdn, '')}"
            )
        except NotFound as error:
            visit.error = visit.error or error
    listed = await lookups.subscribers(
        visit.core, visit.cursor, PAGE_SIZE, blocked="blocked" in visit.query
    )
    return visit.render("subscribers", page=listed)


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


async def record_refund(visit: Visit) -> None:
    cents = cents_in(visit.field("amount")) if visit.field("amount") else None
    order = corrections.Refund(visit.field("why"), cents)
    key = f"{visit.field('key')} {visit.field('charge')}"[:200]
    await corrections.refund(
        visit.core, visit.typed("charge", StoredId), order, idempotency_key=key
    )


@action("/subscribers/{number:str}/erase", FINANCE, one)
async def erase(visit: Visit) -> Html:
    if "sure" not in visit.form:
        raise Refusal("Tick the box to erase. It cannot be undone.")
    owed = await privacy.erase(visit.core, visit.path["number"], dry_run=True)
    ask_first(visit, [owed] if owed else [])
    await privacy.erase(visit.core, visit.path["number"])
    return go("/subscribers", "erased")


@page("/imports", only(Role.OPERATOR))
async def imports(visit: Visit) -> Html:
    return visit.render("imports", pools=await codes.pools(visit.core))


async def _outcome(visit: Visit, result: Imported | None = None) -> Html:
    summary = result.file if result else summary_of_refusal(visit)
    return visit.render("_imported", result=result, summary=summary)


@action("/imports", only(Role.OPERATOR), _outcome, upload=True)
async def import_file(visit: Visit) -> Html:
    core, data, dry_run = visit.core, visit.file, visit.field("step") != "import"
    kind, _, name = visit.field("into").partition(":")
    choices = choices_of(visit)
    if kind == "blocks":
        result = await import_blocks(core, data, "Imported", dry_run=dry_run, choices=choices)
        return await _outcome(visit, result)
    if kind == "pool":
        result = await codes.import_codes(core, name, data, dry_run=dry_run, choices=choices)
        return await _outcome(visit, result)
    order = Order(
        channel=name,
        file_name=visit.field("file"),
        consented_on=parse_day("The day", visit.field("day")) if visit.field("day") else None,
        source=visit.field("source"),
        price_cents=cents_in(visit.field("price")) if visit.field("price") else None,
        vendor_registered="registered" in visit.form,
        dry_run=dry_run,
        choices=choices,
    )
    return await _outcome(visit, await import_subscribers(core, data, order))
