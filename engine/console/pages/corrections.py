"""Charges that are flagged for refund or have had no report, and correcting them by hand."""

from engine.api.guard import only
from engine.console.visit import Html, StoredId, Visit, action, go, page
from engine.files.cells import cents_in
from engine.finance import corrections
from engine.records.paging import PAGE_SIZE
from engine.staff.access import Role

FINANCE = only(Role.FINANCE)


@page("/finance/corrections", FINANCE)
async def to_correct(visit: Visit) -> Html:
    return visit.render(
        "corrections",
        to_refund=await corrections.listing(visit.core, "to-refund", PAGE_SIZE),
        unsettled=await corrections.listing(visit.core, "unsettled", PAGE_SIZE),
    )


@action("/finance/corrections", FINANCE, to_correct)
async def correct(visit: Visit) -> Html:
    if (state := visit.field("state")) not in ("billed", "failed"):
        await record_refund(visit)
        return go("/finance/corrections", "refunded")
    order = corrections.Settling("billed" if state == "billed" else "failed", visit.field("why"))
    await corrections.settle(visit.core, visit.typed("charge", StoredId), order)
    return go("/finance/corrections", "done")


async def record_refund(visit: Visit) -> None:
    cents = cents_in(visit.field("amount")) if visit.field("amount") else None
    order = corrections.Refund(visit.field("why"), cents)
    key = f"{visit.field('key')} {visit.field('charge')}"[:200]
    await corrections.refund(
        visit.core, visit.typed("charge", StoredId), order, idempotency_key=key
    )
