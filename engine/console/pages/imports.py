"""Importing subscribers, blocks and codes from a file."""

from engine.api.guard import only
from engine.console.mapping import choices_of, summary_of_refusal
from engine.console.visit import Html, Visit, action, page
from engine.errors import flat_phrase, phrase
from engine.files.cells import cents_in
from engine.finance.periods import parse_day
from engine.imports import codes
from engine.imports.blocks import import_blocks
from engine.imports.lists import Imported
from engine.imports.subscribers import Order, import_subscribers
from engine.staff.access import Role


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
        result = await import_blocks(
            core, data, flat_phrase("Imported"), dry_run=dry_run, choices=choices
        )
        return await _outcome(visit, result)
    if kind == "pool":
        result = await codes.import_codes(core, name, data, dry_run=dry_run, choices=choices)
        return await _outcome(visit, result)
    order = Order(
        channel=name,
        file_name=visit.field("file"),
        consented_on=parse_day(phrase("The day of consent"), visit.field("day"))
        if visit.field("day")
        else None,
        source=visit.field("source"),
        price_cents=cents_in(visit.field("price")) if visit.field("price") else None,
        vendor_registered="registered" in visit.form,
        dry_run=dry_run,
        choices=choices,
    )
    return await _outcome(visit, await import_subscribers(core, data, order))
