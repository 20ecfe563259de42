"""Bringing messages, the ledger and subscriptions into line with the delivery reports.

Callers hold the locks of the messages' subscribers.
"""

from collections.abc import Collection, Sequence
from datetime import datetime

from msgspec import Struct
from msgspec.structs import astuple, replace

from billing import ledger, ledger_store
from billing.verdict import Report, Status, judge
from engine.consent import failures, follow_up, refunds
from engine.core import Transaction
from engine.gateways.receipts import RECALLED
from engine.records import events, flag_store, flags

_LOAD = f"""
    SELECT id, state, reason, settled_at, sent_at, subscription_id, withdrawn_at,
        ({ledger_store.HEAD}), ARRAY(
        SELECT (id, gateway_id, status, reason, reported_at, received_at)
        FROM delivery_reports WHERE message_id = m.id)
    FROM messages m WHERE id = ANY($1) AND sent_at IS NOT NULL
"""

_WRITE = f"""
    WITH entries AS ({ledger_store.APPEND})
    UPDATE messages m SET state = new.state, reason = new.reason, settled_at = new.at
    FROM unnest($2::new_ending[]) AS new WHERE m.id = new.id
"""

# A parked report and the message that it has turned out to belong to.
OWNERS_OF_PARKED = """
    message_parts p
    JOIN messages m ON m.id = p.message_id OR m.reference = p.reference
    JOIN subscribers s ON s.id = m.subscriber_id
    WHERE r.message_id IS NULL AND r.gateway_id = p.gateway_id AND r.gateway = p.gateway
        AND (r.msisdn IN (s.msisdn, p.msisdn)
            OR (r.msisdn IS NULL AND p.reference IS NULL AND NOT EXISTS (
                SELECT FROM message_parts twin WHERE twin.gateway_id = p.gateway_id
                    AND twin.gateway = p.gateway AND twin.message_id <> p.message_id)))
"""

_ADOPT = f"""
    UPDATE delivery_reports r SET message_id = m.id FROM {OWNERS_OF_PARKED}
        AND r.gateway_id = ANY(ARRAY(
            SELECT gateway_id FROM message_parts WHERE message_id = ANY($1)))
        AND m.id + 0 = ANY($1)
    RETURNING r.id, m.id
"""

# Shared ids stay: they are not this number's, and the others of the call still need them.
ERASE_PARTS = """
    UPDATE message_parts SET gateway_id = erased_id(gateway_id), spelling = NULL, msisdn = NULL
    WHERE message_id = {messages} AND reference IS NULL
"""

# Whether a reply's code was given again, after that reply had been reported as failed.
_CODE_SOLD_AGAIN = """
    SELECT true FROM codes c JOIN inbound_messages i ON i.id = ANY(c.earlier_message_ids)
    WHERE c.subscriber_id = $1 AND i.reply_id = $2
"""

_LEDGER_STATES = {
    "delivered": ledger.State.BILLED,
    "failed": ledger.State.FAILED,
    "expired": ledger.State.EXPIRED,
}
_STATUSES: dict[str, Status] = {each: each for each in Status}


class Ending(Struct, frozen=True):
    """How a sent message turned out."""

    message_id: int
    state: str
    reason: str | None
    at: datetime
    subscription_id: int | None
    report_id: int | None = None
    is_only_redated: bool = False


async def settle(tx: Transaction, message_ids: Collection[int]) -> None:
    """Works each message's outcome out afresh, from all of its reports."""
    if not message_ids:
        return
    endings, heard_of, raised, heads = [], [], [], {}
    for row in await tx.sql.fetch(_LOAD, message_ids):
        message_id, *before, sent_at, subscription_id, withdrawn_at, head, reports = row
        if head:
            heads[message_id] = ledger_store.entry_in(head)
        verdict = judge([Report(r[0], r[1], _STATUSES[r[2]], *r[3:]) for r in reports], sent_at)
        if verdict is None:
            if before[0] in ("sending", "in_doubt"):
                heard_of.append(message_id)
            continue
        if verdict.disputed:
            detail = "It was reported both delivered and failed."
            raised.append(flags.on_message(flags.Kind.REPORTS_DISAGREE, message_id, detail))
        if before[0] == "cancelled" and verdict.reason == RECALLED:
            continue
        state = "delivered" if verdict.delivered else "failed"
        if before != [state, verdict.reason, verdict.at]:
            told = subscription_id, verdict.report_id, before[:2] == [state, verdict.reason]
            endings.append(Ending(message_id, state, verdict.reason, verdict.at, *told))
            if withdrawn_at and verdict.delivered and withdrawn_at <= verdict.at:
                raised.append(refunds.billed_after_block(message_id))
    if heard_of:
        query = "UPDATE messages SET state = 'sent', reason = NULL WHERE id = ANY($1)"
        await tx.sql.execute(query, heard_of)
    await flag_store.raise_all(tx.sql, raised, tx.now)
    await conclude(tx, endings, heads)


async def adopt_parked(tx: Transaction, message_ids: Collection[int]) -> None:
    """Applies the reports that came before we knew these messages' ids."""
    rows = await tx.sql.fetch(_ADOPT, message_ids)
    subjects = [f"delivery report {row[0]}" for row in rows]
    await flag_store.resolve(tx.sql, [flags.Kind.UNKNOWN_REPORT], subjects, tx.now)
    await settle(tx, {row[1] for row in rows})


async def conclude(
    tx: Transaction, endings: Sequence[Ending], heads: dict[int, ledger.Entry] | None = None
) -> None:
    """`heads` are their last ledger entries, if the caller has them."""
    if not endings:
        return
    if heads is None:
        heads = await ledger_store.heads(tx.sql, [each.message_id for each in endings])
    await _write(tx, endings, heads)
    pushed = [(each, each.subscription_id) for each in endings if each.subscription_id]
    await refunds.flag_billed_after_stop(
        tx, [owner for each, owner in pushed if each.state == "delivered"]
    )
    failed = [
        failures.Failure(each.message_id, owner)
        for each, owner in pushed
        if each.state != "delivered" and not each.is_only_redated
    ]
    settled = [owner for _, owner in pushed]
    await failures.count(tx, failed, settled)
    await follow_up.after_messages(tx, settled)


async def _write(
    tx: Transaction, endings: Sequence[Ending], heads: dict[int, ledger.Entry]
) -> None:
    entries, revived, unbilled = [], [], []
    changed: list[ledger.Entry] = []
    for ending in endings:
        if head := heads.get(ending.message_id):
            state = _LEDGER_STATES[ending.state]
            moved = ledger.move(
                head,
                state,
                at=ending.at,
                now=tx.now,
                calendar=tx.revision.calendar,
                reason=ending.reason,
                delivery_report_id=ending.report_id,
            )
            if (head.state, head.quantity, ending.state) == (ledger.State.REFUNDED, 0, "failed"):
                left = head.price_cents - await ledger_store.refunded_cents(tx.sql, head.message_id)
                entries.append(
                    replace(ledger.refund(head, left, left, tx.now), reason=ending.reason)
                )
            entries += moved
            changed += moved[1:] if head.state is not state else []
            if (head.state, state) == (ledger.State.FAILED, ledger.State.BILLED):
                revived.append(head)
            elif (head.state, state) == (ledger.State.BILLED, ledger.State.FAILED):
                unbilled.append(f"message {head.message_id}")
    rows = [(each.message_id, each.state, each.reason, each.at) for each in endings]
    await tx.sql.execute(_WRITE, list(map(astuple, entries)), rows)
    await events.of_charges(tx, changed)
    await flag_store.resolve(tx.sql, flags.FOR_REFUND, unbilled, tx.now)
    for head in revived:
        await _flag_if_over_limit(tx, head)
        await _flag_if_paid_twice(tx, head)


async def _flag_if_over_limit(tx: Transaction, head: ledger.Entry) -> None:
    """The room that its failure released may have been spent since."""
    spent = await ledger_store.spent(tx.sql, [head.subscriber_id], head.limit_day)
    if spent[head.subscriber_id].is_over(tx.revision.limits):
        detail = "It was reported failed, then billed after all, past the limit. Refund it."
        flag = flags.on_message(flags.Kind.OVER_LIMIT, head.message_id, detail)
        await flag_store.raise_all(tx.sql, [flag], tx.now)


async def _flag_if_paid_twice(tx: Transaction, head: ledger.Entry) -> None:
    if await tx.sql.fetchval(_CODE_SOLD_AGAIN, head.subscriber_id, head.message_id):
        detail = "It was reported failed, so the next order got the same code. Refund it."
        flag = flags.on_message(flags.Kind.NOT_SERVED, head.message_id, detail)
        await flag_store.raise_all(tx.sql, [flag], tx.now)
