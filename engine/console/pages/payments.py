"""What the gateway owes for each month, and recording its payments."""

from engine.api.guard import only
from engine.console.news import news
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import phrase
from engine.files.cells import cents_in
from engine.finance import owed, payments
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role

FINANCE = only(Role.FINANCE)
RECORDED = news(phrase("The payment is recorded."))


@page("/finance/payments", FINANCE)
async def balances(visit: Visit) -> Html:
    return visit.render(
        "payments",
        balances=await owed.balances(visit.core),
        page=await payments.listed(
            visit.core,
            visit.cursor,
            PAGE_SIZE,
            month=visit.query.get("month"),
            sort=visit.query.get("sort"),
        ),
    )


@action("/finance/payments", FINANCE, balances)
async def record(visit: Visit) -> Html:
    new = payments.NewPayment(
        month=visit.field("month"),
        amount_cents=cents_in(visit.field("amount")),
        paid_on=visit.field("paid_on"),
        reference=visit.field("reference"),
    )
    await payments.record(visit.core, new, idempotency_key=visit.field("key") or None)
    return go("/finance/payments", RECORDED)
