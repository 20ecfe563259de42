"""Settling in-doubt and expired charges from an itemised statement.

A charge that the statement lists at our price is billed. One that it does not list is failed only
on request, and only if the statement could have listed it. Its period is no proof of that: a single
line from just after midnight stretches November's statement over all of December. So we go by the
lines themselves. The charge must lie between the first line and the last, and must have gone
through a gateway whose charges the statement lists.
"""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Literal

from msgspec import Struct

from billing.settlement import BookedCharge, Pair
from engine.core import Core
from engine.database.pool import Sql, chunks
from engine.finance import corrections

# When each charge was sent, or on an MO-billed shortcode received.
_MADE_AT = """
    SELECT message_id, max(occurred_at) FROM ledger_entries
    WHERE message_id = ANY($1) AND (state = 'pending' OR step = 0) GROUP BY message_id
"""

# The shortcode of each charge.
_SHORTCODES = """
    SELECT message_id, shortcode FROM ledger_entries WHERE message_id = ANY($1) AND step = 0
"""

Outcome = Literal["billed", "failed", "spared"]


class PlannedCharge(Struct, frozen=True):
    id: int
    day: date
    price_cents: int
    outcome: Outcome


class Plan(Struct, frozen=True):
    billed: int
    failed: int
    spared: int  # not listed, but left as they are, since the statement could not have listed them
    billed_cents: int
    failed_cents: int
    charges: list[PlannedCharge]


async def plan(core: Core, pairs: Sequence[Pair], *, fail_missing: bool) -> Plan:
    listed, missing = [], []
    for pair in pairs:
        if pair.charge is None or pair.charge.is_billed:
            continue
        if pair.line is None:
            missing += [pair.charge] if fail_missing else []
        elif pair.line.amount_cents == pair.charge.price_cents:
            listed.append(pair.charge)
    async with core.database.patient() as sql:
        to_bill = await _still_unsettled(sql, listed, "billed")
        missing = await _still_unsettled(sql, missing, "failed")
        to_fail = await _between_the_lines(sql, missing, pairs)
        to_fail = await _of_its_gateways(core, sql, to_fail, pairs)
    outcomes: dict[BookedCharge, Outcome] = {}
    outcomes |= dict.fromkeys(to_bill, "billed")
    outcomes |= dict.fromkeys(missing, "spared")
    outcomes |= dict.fromkeys(to_fail, "failed")
    return Plan(
        billed=len(to_bill),
        failed=len(to_fail),
        spared=len(missing) - len(to_fail),
        billed_cents=sum(each.price_cents for each in to_bill),
        failed_cents=sum(each.price_cents for each in to_fail),
        charges=[PlannedCharge(c.id, c.day, c.price_cents, how) for c, how in outcomes.items()],
    )


async def carry_out(core: Core, statement_id: int, planned: Plan) -> dict[str, int]:
    """Gives how many were settled. A charge that has had its report meanwhile is left alone."""
    counts = {"billed": 0, "failed": 0}
    for order in (
        corrections.Settling("billed", f"It is on statement {statement_id}."),
        corrections.Settling("failed", f"It is not on statement {statement_id}."),
    ):
        for chunk in chunks([each.id for each in planned.charges if each.outcome == order.state]):
            async with core.transaction() as tx:
                counts[order.state] += await corrections.settle_all(tx, chunk, order)
    return counts


async def _still_unsettled(sql: Sql, charges: list[BookedCharge], state: str) -> list[BookedCharge]:
    ids = await corrections.can_be_settled(sql, [each.id for each in charges], state)
    return [each for each in charges if each.id in ids]


async def _between_the_lines(
    sql: Sql, missing: list[BookedCharge], pairs: Sequence[Pair]
) -> list[BookedCharge]:
    """A line keeps only its day. On the first and last day, the charges listed tell the time."""
    days = {day for pair in pairs if (day := _day_of_line(pair))} if missing else set()
    if not days:
        return []
    first, last = min(days), max(days)

    async def times_listed_on(day: date) -> list[datetime]:
        ids = [pair.charge.id for pair in pairs if pair.charge and _day_of_line(pair) == day]
        return [at for _, at in await sql.fetch(_MADE_AT, ids)]

    earliest = min(await times_listed_on(first), default=None)
    latest = max(await times_listed_on(last), default=None)
    made_at = dict(map(tuple, await sql.fetch(_MADE_AT, [each.id for each in missing])))
    return [
        each
        for each in missing
        if first <= each.day <= last
        and (each.day > first or (earliest is not None and made_at[each.id] >= earliest))
        and (each.day < last or (latest is not None and made_at[each.id] <= latest))
    ]


def _day_of_line(pair: Pair) -> date | None:
    if pair.line is None:
        return None
    return pair.line.day or (pair.charge.day if pair.charge else None)


async def _of_its_gateways(
    core: Core, sql: Sql, missing: list[BookedCharge], pairs: Sequence[Pair]
) -> list[BookedCharge]:
    """A statement that was imported without `--gateway` has been compared with every gateway."""
    shortcodes = core.revision.catalogue.shortcodes
    gateway_of = {n: each.gateway for n, each in shortcodes.items() if each.billing != "free"}
    if not missing or len(set(gateway_of.values())) < 2:
        return missing

    async def gateways_of(ids: list[int]) -> dict[int, str]:
        # A shortcode that has left the catalogue stands for a gateway of its own.
        return {charge: gateway_of.get(n, n) for charge, n in await sql.fetch(_SHORTCODES, ids)}

    listed = await gateways_of([pair.charge.id for pair in pairs if pair.line and pair.charge])
    its_gateways = set(listed.values())
    gateways = await gateways_of([each.id for each in missing])
    return [each for each in missing if gateways[each.id] in its_gateways]
