"""Refunds, and settling a charge by hand. Each is a new entry, with who and why."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Literal

from msgspec import Struct

from billing import ledger, ledger_store
from billing.money import price_text
from engine.core import Core, Transaction
from engine.database.pool import Sql, execute_for
from engine.delivery.conclusions import Conclusion, conclude
from engine.errors import Cents, Conflict, NotFound, Refusal, phrase, term
from engine.files.sheets import Sheet
from engine.records import events, flag_store, flags, idempotency, subscribers
from engine.sms.text import sendable
from engine.staff import audit

_NOTE = """
    INSERT INTO ledger_notes (made_by, why, message_id, step)
    SELECT $1, $2, * FROM unnest($3::bigint[], $4::int[])
"""

_UNSETTLED = """
    SELECT id, sent_at, subscription_id FROM messages
    WHERE id = ANY($1) AND price_cents > 0
        AND (state IN ('in_doubt', 'expired') OR (reason = 'settled_by_hand' AND $2 = 'billed'))
"""

_LIST = """
    SELECT e.message_id, msisdn, e.day, service, price_cents, wanted.reason
    FROM ({} ORDER BY 1 LIMIT $1) AS wanted (id, reason), LATERAL (
        SELECT * FROM ledger_entries WHERE message_id = wanted.id ORDER BY step DESC LIMIT 1) e
    JOIN subscribers s ON s.id = e.subscriber_id ORDER BY 1
"""
_KINDS = ", ".join(f"'{kind}'" for kind in flags.FOR_REFUND)
_LISTS = {
    "to-refund": f"""
        SELECT message_id, string_agg(kind, ', ') FROM flags
        WHERE resolved_at IS NULL AND kind IN ({_KINDS}) GROUP BY 1""",
    "unsettled": """
        SELECT id, state FROM messages
        WHERE state IN ('in_doubt', 'expired') AND price_cents > 0""",
}
ChargeList = Literal["to-refund", "unsettled"]


class Refund(Struct, frozen=True, forbid_unknown_fields=True):
    why: str
    cents: int | None = None  # None: all that is left


class Settling(Struct, frozen=True, forbid_unknown_fields=True):
    state: Literal["billed", "failed"]
    why: str


class CorrectedCharge(Struct, frozen=True):
    id: int
    state: ledger.State
    price_cents: int
    refunded_cents: int
    recorded_at: datetime


async def refund(
    core: Core, charge_id: int, order: Refund, *, idempotency_key: str | None = None
) -> CorrectedCharge:
    """This records a refund. It does not pay it."""
    async with core.transaction() as tx:
        request = charge_id, order
        await idempotency.once(
            tx, "refund", idempotency_key, request, lambda: _refund(tx, charge_id, order)
        )
        return await _charge(tx, charge_id)


async def _refund(tx: Transaction, charge_id: int, order: Refund) -> int:
    head = await _locked_head(tx, charge_id)
    if head.state not in (ledger.State.BILLED, ledger.State.REFUNDED):
        raise Conflict(
            phrase(
                "Charge {id} is {state}, and only what was billed can be refunded.",
                id=charge_id,
                state=term(head.state, "charge"),
            )
        )
    left = head.price_cents - await ledger_store.refunded_cents(tx.sql, charge_id)
    cents = left if order.cents is None else order.cents
    if not left:
        raise Conflict(phrase("Charge {id} has been refunded in full already.", id=charge_id))
    if not 0 < cents <= left:
        raise Refusal(
            phrase("The refund must be more than nothing, and at most {most}.", most=Cents(left))
        )
    await _record(tx, [ledger.refund(head, cents, left, tx.now)], checked_reason(order.why))
    await audit.record(tx, "refund recorded", f"{price_text(cents)} of charge {charge_id}")
    return charge_id


async def refund_in_full(tx: Transaction, left_cents: Mapping[int, int], why: str) -> None:
    """Takes what is left of some billed charges, as read under their subscribers' locks."""
    heads = await ledger_store.heads(tx.sql, list(left_cents))
    entries = [ledger.refund(heads[each], left, left, tx.now) for each, left in left_cents.items()]
    await _record(tx, entries, why)


async def _record(tx: Transaction, refunds: list[ledger.Entry], why: str) -> None:
    await ledger_store.append(tx.sql, refunds)
    await _note(tx, refunds, why)
    await events.of_charges(tx, refunds)
    finished = [f"message {each.message_id}" for each in refunds if not each.is_partly_refunded]
    await flag_store.resolve(tx.sql, flags.FOR_REFUND, finished, tx.now)


async def settle(core: Core, charge_id: int, order: Settling) -> CorrectedCharge:
    async with core.transaction() as tx:
        head = await _locked_head(tx, charge_id)
        if not await settle_all(tx, [charge_id], order):
            raise Conflict(
                phrase(
                    "Charge {id} is {state}, and not in doubt or expired.",
                    id=charge_id,
                    state=term(head.state, "charge"),
                )
            )
        return await _charge(tx, charge_id)


async def settle_all(tx: Transaction, ids: Collection[int], order: Settling) -> int:
    """Those that are still in doubt or expired. A delivery report that comes later overrules it."""
    owners = await tx.sql.fetch("SELECT subscriber_id FROM messages WHERE id = ANY($1)", ids)
    await subscribers.lock(tx, [row[0] for row in owners])
    state, reason = (
        ("delivered", None) if order.state == "billed" else ("failed", "settled_by_hand")
    )
    rows = await tx.sql.fetch(_UNSETTLED, ids, order.state)
    await conclude(tx, [Conclusion(i, state, reason, at, s) for i, at, s in rows])
    settled = await ledger_store.heads(tx.sql, [row[0] for row in rows])
    await _note(tx, settled.values(), checked_reason(order.why))
    if rows:
        await audit.record(
            tx, f"settled as {order.state}", f"charge {', '.join(str(r[0]) for r in rows)}"
        )
    return len(rows)


async def can_be_settled(sql: Sql, ids: Collection[int], state: str) -> set[int]:
    """Those that `settle_all` would settle so."""
    return {row["id"] for row in await sql.fetch(_UNSETTLED, ids, state)}


async def _locked_head(tx: Transaction, charge_id: int) -> ledger.Entry:
    head = (await ledger_store.heads(tx.sql, [charge_id])).get(charge_id)
    if head is None:
        raise NotFound(phrase("There is no charge {id}.", id=charge_id))
    await subscribers.lock(tx, [head.subscriber_id])
    return (await ledger_store.heads(tx.sql, [charge_id]))[charge_id]


def checked_reason(why: str) -> str:
    if not 0 < len(why := sendable(why).strip()) <= 500:
        raise Refusal(phrase("Say why, in up to 500 characters."))
    return why


async def _note(tx: Transaction, entries: Collection[ledger.Entry], why: str) -> None:
    await execute_for(
        tx.sql, _NOTE, [(each.message_id, each.step) for each in entries], audit.actor.get(), why
    )


async def _charge(tx: Transaction, charge_id: int) -> CorrectedCharge:
    head = (await ledger_store.heads(tx.sql, [charge_id]))[charge_id]
    refunded = await ledger_store.refunded_cents(tx.sql, charge_id)
    state = head.state if head.quantity else ledger.State.BILLED
    return CorrectedCharge(charge_id, state, head.price_cents, refunded, head.recorded_at)


async def listing(core: Core, which: ChargeList, most: int | None = None) -> Sheet:
    async with core.database.patient() as sql:
        rows = await sql.fetch(_LIST.format(_LISTS[which]), most)
    columns = ["charge_id", "msisdn", "day", "service", "price_cents", "reason"]
    return Sheet(f"Charges: {which}", columns, list(map(tuple, rows)))
