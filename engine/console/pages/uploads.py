"""Importing the gateway's statement, and the progress of any long import."""

from litestar import Response
from msgspec.structs import replace

from engine.api.guard import only
from engine.console.mapping import choices_of, summary_of_refusal
from engine.console.visit import PREFIX, Html, Visit, go, page
from engine.finance import statement_form
from engine.finance.periods import parse_month
from engine.finance.statement_import import ImportedStatement, StatementOrder, import_file
from engine.finance.statement_lines import Vat
from engine.records import running_imports
from engine.staff import audit
from engine.staff.access import Role


async def outcome(visit: Visit, result: ImportedStatement | None = None) -> Html:
    summary = result.file if result else summary_of_refusal(visit)
    return visit.render("_statement_read", result=result, summary=summary)


async def upload(visit: Visit) -> Html:
    choices = choices_of(visit)
    # A form of version 1 has a field for each meaning, with a heading typed in it.
    typed = {visit.field(each.name): each.name for each in statement_form.FORM.meanings}
    typed = {name: meaning for name, meaning in typed.items() if name and meaning != "month"}
    order = StatementOrder(
        period=parse_month(visit.field("month")) if visit.field("month") else None,
        gateway=visit.field("gateway") or None,
        vat=visit.typed("vat", Vat) if visit.field("vat") else None,
        choices=replace(choices, columns=typed | choices.columns),
        dry_run=visit.field("step") == "check",
    )
    result = await import_file(visit.core, visit.file, order)
    if result.is_dry_run:
        return await outcome(visit, result)
    path = f"/finance/statements/{result.id}"
    if "HX-Request" in visit.request.headers:
        return Response("", status_code=200, headers={"HX-Redirect": PREFIX + path})
    return go(path)


@page("/running-imports", only(Role.OPERATOR, Role.FINANCE))
async def running(visit: Visit) -> Html:
    imports = await running_imports.started_by(visit.core, audit.actor.get())
    return visit.render("_running_imports", imports=imports)
