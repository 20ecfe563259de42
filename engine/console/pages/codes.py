"""The codes of a pool, and withdrawing them. A withdrawal is counted first, and then confirmed."""

from typing import get_args

import msgspec

from engine.api.guard import only
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import Refusal
from engine.finance.periods import parse_day
from engine.records.paging import PAGE_SIZE
from engine.services import code_pools
from engine.services.code_pools import CodeId, CodeState, Selection, Withdrawal
from engine.staff.access import Role

OPERATOR = only(Role.OPERATOR)


@page("/pools", OPERATOR)
async def codes(visit: Visit) -> Html:
    return await _render(visit, plan=None)


@action("/pools", OPERATOR, codes)
async def withdraw(visit: Visit) -> Html:
    pool, day = visit.field("pool"), visit.field("added_on")
    selection = Selection(
        first_id=visit.typed("first_id", CodeId) if visit.field("first_id") else None,
        last_id=visit.typed("last_id", CodeId) if visit.field("last_id") else None,
        added_on=parse_day("The day of import", day) if day else None,
        everything=bool(visit.field("everything")),
    )
    if "confirmed" not in visit.form:
        plan = await code_pools.withdraw(visit.core, pool, selection, dry_run=True)
        return await _render(visit, plan)
    await code_pools.withdraw(visit.core, pool, selection)
    return go("/pools", "withdrawn", pool=pool)


async def _render(visit: Visit, plan: Withdrawal | None) -> Html:
    pools = await code_pools.names(visit.core)
    pool = visit.query.get("pool") or next(iter(pools), None)
    try:
        state = msgspec.convert(visit.query.get("state") or None, CodeState | None)
    except msgspec.ValidationError:
        raise Refusal("There is no such state.") from None
    containing, listed = visit.query.get("containing", "").strip(), None
    if pool:
        listed = await code_pools.listed(
            visit.core, pool, state, containing, visit.cursor, PAGE_SIZE
        )
    states = get_args(CodeState)
    return visit.render("codes", pools=pools, pool=pool, states=states, page=listed, plan=plan)
