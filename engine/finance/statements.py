"""Matching a gateway's statement with the ledger, and settling charges from it."""

import asyncio
from datetime import date, datetime, timedelta

from asyncpg import Record
from msgspec import Struct
from msgspec.structs import astuple

from billing import settlement
from billing.settlement import BookedCharge, Line, Pair, Tariff, Verdict, verdict
from engine.core import Core
from engine.errors import NotFound, Refusal, phrase
from engine.files.sheets import Sheet
from engine.finance import settling
from engine.records.paging import Page, order_of, page_of

# Validity is at most three days, so a line may be about a message sent that much earlier.
_LEEWAY = timedelta(days=4)

_LINES = """
    SELECT row_number, day, l.msisdn, gateway_id, price_cents, count, amount_cents,
           coalesce(l.subscriber_id, s.id)
    FROM statement_lines l LEFT JOIN subscribers s USING (msisdn) WHERE statement_id = $1 ORDER BY 1
"""

# Each charge as it stands now, on its own day, whichever month it was posted in.
_STANDING = """
    SELECT e.* FROM ledger_entries e
    WHERE posting_day >= $1 AND day BETWEEN $1 AND $2 AND quantity > 0 AND state <> 'refunded'
        AND ($3::text[] IS NULL OR shortcode = ANY($3))
        AND NOT EXISTS (SELECT FROM ledger_entries r
                        WHERE (r.message_id, r.step) = (e.message_id, e.step + 1)
                            AND r.quantity < 0)
"""

_CHARGES = f"""
    SELECT e.message_id, day, e.subscriber_id, s.msisdn, coalesce(p.gateway_id, i.gateway_id),
           e.price_cents, e.state = 'billed', e.state
    FROM ({_STANDING}) e JOIN subscribers s ON s.id = e.subscriber_id
    LEFT JOIN message_parts p ON p.message_id = e.message_id AND part = 1
    LEFT JOIN inbound_messages i ON i.id = e.message_id ORDER BY 1
"""


class Listed(Struct, frozen=True):
    id: int
    first_day: date
    last_day: date
    is_itemised: bool
    imported_at: datetime
    imported_by: str


async def listed(
    core: Core,
    cursor: int | None,
    limit: int,
    *,
    itemised: bool | None = None,
    sort: str | None = None,
) -> Page[Listed]:
    query = "SELECT * FROM statements WHERE is_itemised = coalesce($1, is_itemised)"
    order = order_of(sort, "statements", {"id": "id", "period": "first_day"})
    return await page_of(core, Listed, query, cursor, limit, itemised, order=order)


async def _compare(core: Core, statement_id: int) -> tuple[Record, list[Pair], list[Tariff]]:
    async with core.database.patient() as sql:
        statement = await sql.fetchrow("SELECT * FROM statements WHERE id = $1", statement_id)
        if statement is None:
            raise NotFound(
                phrase("There is no statement {statement_id}.", statement_id=statement_id)
            )
        first, last = statement["first_day"], statement["last_day"]
        lines = [Line(*row) for row in await sql.fetch(_LINES, statement_id)]
        shortcodes = _shortcodes(core, statement["gateway"])
        if not statement["is_itemised"]:
            query = (
                f"SELECT price_cents, count(*) FROM ({_STANDING}) e "
                "WHERE state = 'billed' GROUP BY 1"
            )
            ours = dict(map(tuple, await sql.fetch(query, first, last, shortcodes)))
            return statement, [], settlement.by_tariff(lines, ours)
        rows = await sql.fetch(_CHARGES, first - _LEEWAY, last + _LEEWAY, shortcodes)
    charges = [BookedCharge(*row) for row in rows]
    return statement, await asyncio.to_thread(settlement.match, lines, charges, first, last), []


def _shortcodes(core: Core, gateway: str | None) -> list[str] | None:
    known = core.revision.catalogue.shortcodes
    return (
        [number for number, each in known.items() if each.gateway == gateway] if gateway else None
    )


async def matched(core: Core, statement_id: int) -> Sheet:
    """The sums of all four kinds, and a row for each difference: fit to send to the gateway."""
    statement, pairs, tariffs = await _compare(core, statement_id)
    totals = {str(kind): {"count": 0, "ours_cents": 0, "theirs_cents": 0} for kind in Verdict}
    compared: list[Pair | Tariff] = [*(p for p in pairs if p.line or p.ours_cents), *tariffs]
    for each in compared:
        total = totals[verdict(each)]
        total["count"] += 1
        total["ours_cents"] += each.ours_cents
        total["theirs_cents"] += each.theirs_cents
    about = {
        "id": statement_id,
        "from": statement["first_day"],
        "to": statement["last_day"],
        "totals": totals,
    }
    if not statement["is_itemised"]:
        rows = [(str(verdict(each)), *astuple(each)) for each in tariffs]
        return Sheet("Statement match", ["result", *Tariff.__struct_fields__], rows, about)
    columns = ["result", "day", "msisdn", "gateway_id", "ours_cents", "theirs_cents"]
    rows = [_row(pair) for pair in pairs if verdict(pair) is not Verdict.AGREED]
    return Sheet("Statement match", [*columns, "their_row", "charge_id", "our_state"], rows, about)


def _row(pair: Pair) -> tuple[object, ...]:
    line, charge = pair.line, pair.charge
    known = (
        getattr(line, key, None) or getattr(charge, key, None)
        for key in ("day", "msisdn", "gateway_id")
    )
    ours = (charge.id, charge.state) if charge else (None, None)
    return str(verdict(pair)), *known, pair.ours_cents, pair.theirs_cents, line and line.row, *ours


async def plan_settling(
    core: Core, statement_id: int, *, fail_missing: bool = False
) -> settling.Plan:
    """What `settle` would do."""
    statement, pairs, _ = await _compare(core, statement_id)
    if not statement["is_itemised"]:
        raise Refusal(phrase("Only an itemised statement says which charges were billed."))
    return await settling.plan(core, pairs, fail_missing=fail_missing)


async def settle(core: Core, statement_id: int, *, fail_missing: bool = False) -> dict[str, int]:
    """Bills the in-doubt and expired charges that it lists at our price."""
    plan = await plan_settling(core, statement_id, fail_missing=fail_missing)
    return await settling.carry_out(core, statement_id, plan)
