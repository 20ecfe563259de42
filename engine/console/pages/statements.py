"""The gateway's statements: how each matches the ledger, and settling charges from one."""

from engine.api.guard import only
from engine.console.news import news
from engine.console.pages import uploads
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import phrase
from engine.finance import payout_check, statements
from engine.finance.long_match import first_rows
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role

FINANCE = only(Role.FINANCE)
SETTLED = news(phrase("The charges are settled."))


@page("/finance/statements", FINANCE)
async def all_statements(visit: Visit) -> Html:
    itemised = {"true": True, "false": False}.get(visit.query.get("itemised", ""))
    listed = await statements.listed(
        visit.core, visit.cursor, PAGE_SIZE, itemised=itemised, sort=visit.query.get("sort")
    )
    return visit.render("statements", page=listed)


@action("/finance/statements", FINANCE, uploads.outcome, upload=True)
async def import_statement(visit: Visit) -> Html:
    return await uploads.upload(visit)


@page("/finance/statements/{id:int}", FINANCE)
async def match(visit: Visit) -> Html:
    plan, fail_missing = None, "fail_missing" in visit.query
    if "settle" in visit.query:
        plan = await statements.plan_settling(visit.core, visit.id(), fail_missing=fail_missing)
    return visit.render(
        "statement",
        sheet=await first_rows(visit.core, visit.id()),
        payout=await payout_check.checked(visit.core, visit.id()),
        plan=plan,
        fail_missing=fail_missing,
    )


@action("/finance/statements/{id:int}", FINANCE, match)
async def settle(visit: Visit) -> Html:
    await statements.settle(visit.core, visit.id(), fail_missing="fail_missing" in visit.form)
    return go(f"/finance/statements/{visit.id()}", SETTLED)
