"""The codes of a pool, and withdrawing them. A withdrawal is counted first, and then confirmed."""

from collections.abc import Iterator
from typing import get_args

import msgspec

from engine.api.guard import only
from engine.console.news import news
from engine.console.rendering import link
from engine.console.visit import PREFIX, Html, Visit, action, confirm, go, page
from engine.errors import Refusal, counted, phrase
from engine.finance.periods import parse_day
from engine.records.paging import PAGE_SIZE
from engine.services import code_pools
from engine.services.code_pools import CodeId, CodeState, Selection, Withdrawal
from engine.staff.access import Role

OPERATOR = only(Role.OPERATOR)
WITHDRAWN = news(phrase("The codes are withdrawn."))


@page("/pools", OPERATOR)
async def codes(visit: Visit) -> Html:
    pools = await code_pools.names(visit.core)
    pool = visit.query.get("pool") or next(iter(pools), None)
    try:
        state = msgspec.convert(visit.query.get("state") or None, CodeState | None)
    except msgspec.ValidationError:
        raise Refusal(phrase("There is no such state.")) from None
    containing, listed = visit.query.get("containing", "").strip(), None
    if pool:
        listed = await code_pools.listed(
            visit.core, pool, state, containing, visit.cursor, PAGE_SIZE, visit.query.get("sort")
        )
    states = get_args(CodeState)
    return visit.render("codes", pools=pools, pool=pool, states=states, page=listed)


@action("/pools", OPERATOR, codes)
async def withdraw(visit: Visit) -> Html:
    pool, day = visit.field("pool"), visit.field("added_on")
    selection = Selection(
        first_id=visit.typed("first_id", CodeId) if visit.field("first_id") else None,
        last_id=visit.typed("last_id", CodeId) if visit.field("last_id") else None,
        added_on=parse_day(phrase("The day of import"), day) if day else None,
        everything=bool(visit.field("everything")),
    )
    plan = await code_pools.withdraw(visit.core, pool, selection, dry_run=True)
    if not (plan.unsold or plan.given):
        raise Refusal(phrase("There are no such codes to withdraw."))
    question = phrase("Withdraw codes from {pool}?", pool=pool)
    back = link(f"{PREFIX}/pools", pool=pool)
    confirm(visit, question, *_consequences(plan), button=phrase("Withdraw them"), cancel=back)
    await code_pools.withdraw(visit.core, pool, selection)
    return go("/pools", WITHDRAWN, pool=pool)


def _consequences(plan: Withdrawal) -> Iterator[str]:
    if plan.unsold:
        yield counted(
            "{count} unsold code is taken off sale.",
            "{count} unsold codes are taken off sale.",
            plan.unsold,
        )
    if plan.given:
        yield counted(
            "{count} code has been given out already, and its buyer may be owed a refund.",
            "{count} codes have been given out already, and their buyers may be owed a refund.",
            plan.given,
        )
    yield phrase("A withdrawn code can never be sold or imported again.")
