"""Charges that are flagged for refund or have had no report, and correcting them by hand."""

from engine.api.guard import only
from engine.console.news import news
from engine.console.visit import Html, StoredId, Visit, action, go, page
from engine.errors import phrase
from engine.files.cells import cents_in
from engine.finance import corrections, refund_requests
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role

FINANCE = only(Role.FINANCE)
REFUNDED = news(phrase("The refund is recorded. It still has to be paid."))
_SETTLED = news(phrase("The charge is settled."))


@page("/finance/corrections", FINANCE)
async def to_correct(visit: Visit) -> Html:
    async with visit.core.database.connection() as sql:
        waiting = await refund_requests.waiting(sql)
    return visit.render(
        "corrections",
        waiting=waiting,
        to_refund=await corrections.listing(visit.core, "to-refund", PAGE_SIZE),
        unsettled=await corrections.listing(visit.core, "unsettled", PAGE_SIZE),
    )


@action("/finance/corrections", FINANCE, to_correct)
async def correct(visit: Visit) -> Html:
    return go("/finance/corrections", await correct_charge(visit, visit.typed("charge", StoredId)))


async def correct_charge(visit: Visit, charge_id: int) -> str:
    """Settles it if the form names a state, and otherwise refunds it. Gives the news."""
    if (state := visit.field("state")) not in ("billed", "failed"):
        await record_refund(visit, charge_id)
        return REFUNDED
    order = corrections.Settling("billed" if state == "billed" else "failed", visit.field("why"))
    await corrections.settle(visit.core, charge_id, order)
    return _SETTLED


async def record_refund(visit: Visit, charge_id: int | None = None) -> None:
    """Without an id, the form names the charge."""
    charge_id = visit.typed("charge", StoredId) if charge_id is None else charge_id
    cents = cents_in(visit.field("amount")) if visit.field("amount") else None
    order = corrections.Refund(visit.field("why"), cents)
    key = f"{visit.field('key')} {charge_id}"[:200]
    await corrections.refund(visit.core, charge_id, order, idempotency_key=key)
