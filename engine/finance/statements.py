"""Importing a gateway's statement, matching it with the ledger, and settling charges from it."""

import asyncio
import hashlib
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta

import msgspec
from asyncpg import Record
from msgspec import Struct
from msgspec.structs import astuple

from billing import settlement
from billing.settlement import BookedCharge, Line, Pair, Tariff, Verdict, verdict
from engine.core import Core
from engine.errors import NotFound, Refusal, named
from engine.files.sheets import Sheet
from engine.files.tables import heading
from engine.finance import settling, statement_reading
from engine.finance.periods import Period, month_of
from engine.records.paging import Page, page_of
from engine.staff import audit

# Validity is at most three days, so a line may be about a message sent that much earlier.
_LEEWAY = timedelta(days=4)

# A statement must not bring back a number that has been erased, and must still match its charges.
_KEEP_ERASED = """
    UPDATE statement_lines l SET msisdn = NULL, gateway_id = erased_id(gateway_id),
        subscriber_id = (
        SELECT max(id) FROM subscribers WHERE erased_digest = number_digest(l.msisdn))
    WHERE statement_id = $1 AND (
        EXISTS (SELECT FROM message_parts WHERE gateway_id = erased_id(l.gateway_id))
        OR (EXISTS (SELECT FROM subscribers WHERE erased_digest = number_digest(l.msisdn))
            AND NOT EXISTS (SELECT FROM subscribers WHERE msisdn = l.msisdn)))
"""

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


async def import_statement(
    core: Core,
    data: bytes,
    *,
    period: Period | None = None,
    gateway: str | None = None,
    columns: Mapping[str, str] = {},
) -> int:
    """Its id. The same lines for the same period, however saved, are the same statement."""
    catalogue, zone = core.revision.catalogue, core.revision.calendar.zone
    if gateway is not None:
        named("gateway", gateway, catalogue.gateways)
    async with core.database.patient() as sql:
        stored = await sql.fetch("SELECT headings, columns FROM statement_layouts")
    layouts = [(headings, msgspec.json.decode(roles)) for headings, roles in stored]
    table = await asyncio.to_thread(statement_reading.locate, data, columns, layouts)
    lines = await asyncio.to_thread(statement_reading.read_lines, table, catalogue.country, zone)
    period = period or _months_of(lines)
    content = sorted(repr(astuple(line)[1:]) for line in lines)
    digest = hashlib.sha256(repr((period, gateway, content)).encode()).digest()
    async with core.transaction(bounded=False) as tx:
        sql = tx.sql
        if columns and table.header:
            headings = list(map(heading, table.header.cells))
            await sql.execute("DELETE FROM statement_layouts WHERE headings = $1", headings)
            roles = msgspec.json.encode(dict(columns)).decode()
            await sql.execute("INSERT INTO statement_layouts VALUES ($1, $2)", headings, roles)
        new_id = await sql.fetchval(
            "INSERT INTO statements VALUES (DEFAULT, $1, $2, $3, $4, $5, $6, $7) "
            "ON CONFLICT DO NOTHING RETURNING id",
            *(digest, gateway, period.first, period.last),
            *(statement_reading.is_itemised(table), tx.now, audit.actor.get()),
        )
        if new_id:
            records = ((new_id, *astuple(line), None) for line in lines)  # with no payout
            await sql.copy_records_to_table("statement_lines", records=records)
            if await sql.fetchval("SELECT true FROM subscribers WHERE erased_digest IS NOT NULL"):
                await sql.execute(_KEEP_ERASED, new_id)
            await audit.record(tx, "statement imported", f"statement {new_id}")
        return int(
            new_id or await sql.fetchval("SELECT id FROM statements WHERE digest = $1", digest)
        )


class Listed(Struct, frozen=True):
    id: int
    first_day: date
    last_day: date
    is_itemised: bool
    imported_at: datetime
    imported_by: str


async def listed(core: Core, cursor: int | None, limit: int) -> Page[Listed]:
    return await page_of(core, Listed, "SELECT * FROM statements", cursor, limit)


def _months_of(lines: Sequence[Line]) -> Period:
    days = [line.day for line in lines if line.day]
    if not days:
        raise Refusal(
            "The statement has no dates, so give its period: --month, or --from and --to."
        )
    return Period(month_of(min(days)).first, month_of(max(days)).last)


async def _compare(core: Core, statement_id: int) -> tuple[Record, list[Pair], list[Tariff]]:
    async with core.database.patient() as sql:
        statement = await sql.fetchrow("SELECT * FROM statements WHERE id = $1", statement_id)
        if statement is None:
            raise NotFound(f"There is no statement {statement_id}.")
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
        raise Refusal("Only an itemised statement says which charges were billed.")
    return await settling.plan(core, pairs, fail_missing=fail_missing)


async def settle(core: Core, statement_id: int, *, fail_missing: bool = False) -> dict[str, int]:
    """Bills the in-doubt and expired charges that it lists at our price."""
    plan = await plan_settling(core, statement_id, fail_missing=fail_missing)
    return await settling.carry_out(core, statement_id, plan)
