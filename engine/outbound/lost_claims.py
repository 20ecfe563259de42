"""Claiming again, on paper, the messages that we sent under a claim that a failover then lost.

The database shows them as queued, or as cancelled by the precautions, or has neither them nor their
push, though people have got them and paid. What is missing is put back. Each is then marked and
reserved as of its real time, and its outcome is recorded as usual.
"""

from datetime import datetime, timedelta

from asyncpg import Record

from engine.core import Transaction
from engine.database.pool import execute_for
from engine.delivery.written_back import LostCharge, flag_past_limit
from engine.errors import flat_phrase
from engine.gateways.adapter import NotSent, Result
from engine.outbound import clearance
from engine.outbound.claim import Claim, Claimed
from engine.records import flag_store, flags
from subscriptions import store

# These messages as they stand. `was_claimed` is for `clearance.reserve`.
_LOOK_UP = """
    SELECT id, subscriber_id, subscription_id, sent_at, revision IS NOT NULL AS was_claimed,
           (SELECT channel FROM pushes WHERE id = push_id) AS channel
    FROM messages WHERE id = ANY($1)
"""

# Puts a lost push back, as cancelled. Its id is still free, since a failover skips the next ones.
_PUT_PUSH_BACK = """
    INSERT INTO pushes (
        id, channel, text, extras, price_cents, send_at, expires_at, created_at, created_by, month,
        step, added_at, state, fan_out_after)
    OVERRIDING SYSTEM VALUE
    VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, 'cancelled', NULL)
    ON CONFLICT DO NOTHING
"""

# Removes the messages that the new primary has queued for the same people, and never claimed.
_MAKE_ROOM = """
    DELETE FROM messages m USING unnest($2::bigint[]) AS owner
    WHERE m.push_id = $1 AND m.subscriber_id = owner AND m.revision IS NULL
"""

# Puts lost messages of the push $1 back, unless their subscriptions are lost too.
_PUT_MESSAGES_BACK = """
    INSERT INTO messages (
        kind, state, reason, push_id, created_at, due_at, expires_at, id, subscription_id,
        subscriber_id)
    SELECT 'push', 'cancelled', 'restored', $1, $2, $2, $2, lost.id, s.id, s.subscriber_id
    FROM unnest($3::bigint[], $4::bigint[]) AS lost (id, subscription_id)
    JOIN subscriptions s ON s.id = lost.subscription_id ON CONFLICT DO NOTHING
"""

# Marks messages as the lost claim did.
_MARK = """
    UPDATE messages SET state = 'sending', reason = NULL, settled_at = NULL, gateway = $2,
        sent_at = $3, revision = $4, vat_basis_points = $5, sender = $6, price_cents = $7,
        reference = $8, expires_at = $9
    WHERE id = ANY($1)
"""


async def mark_again(tx: Transaction, gateway: str, claim: Claim, result: Result) -> None:
    """It does nothing if the claim has survived. The caller holds the subscribers' locks."""
    call = claim.call
    ids = [m.message_id for m in claim.messages if result.outcomes[m.msisdn] != NotSent()]
    found = await tx.sql.fetch(_LOOK_UP, ids)
    if claim.push and (missing := set(ids) - {row["id"] for row in found}):
        await _put_back(
            tx, claim.push, claim.at, [m for m in claim.messages if m.message_id in missing]
        )
        found = await tx.sql.fetch(_LOOK_UP, ids)
    if call.price_cents and len(found) < len(ids):
        await _flag_lost_push(tx, claim)
    rows = [row for row in found if row["sent_at"] is None]
    channel = tx.catalogue.channels.get(rows[0]["channel"]) if rows else None
    if not rows or (call.price_cents and not channel):
        return
    settings = tx.catalogue.gateways.get(gateway)
    wait_minutes = call.validity_minutes + (settings.report_grace_minutes if settings else 0)
    await tx.sql.execute(
        _MARK,
        *([row["id"] for row in rows], gateway, claim.at, tx.revision.number),
        *(channel and channel.own_vat_basis_points, call.sender, call.price_cents, claim.reference),
        (call.deliver_at or claim.at) + timedelta(minutes=wait_minutes),
    )
    if call.price_cents and channel:
        subscriptions = await store.by_id(tx.sql, [row["subscription_id"] for row in rows])
        then = tx.as_at(claim.at, tx.revision)
        charges = [LostCharge(row["id"], row["subscriber_id"], call.price_cents) for row in rows]
        await flag_past_limit(then, charges)
        await clearance.reserve(then, rows, subscriptions, channel, call.price_cents)


async def _put_back(tx: Transaction, push: Record, at: datetime, messages: list[Claimed]) -> None:
    await tx.sql.execute(_PUT_PUSH_BACK, *push)
    created_at = await tx.sql.fetchval("SELECT created_at FROM pushes WHERE id = $1", push["id"])
    if created_at == push["created_at"]:  # or more pushes were lost than ids were skipped
        await tx.sql.execute(_MAKE_ROOM, push["id"], [each.subscriber_id for each in messages])
        lost = [(each.message_id, each.subscription_id) for each in messages]
        await execute_for(tx.sql, _PUT_MESSAGES_BACK, lost, push["id"], at)


async def _flag_lost_push(tx: Transaction, claim: Claim) -> None:
    detail = flat_phrase(
        "A failover lost some of its messages, and they could not be put back. Do not "
        "order it again. Their charges are not in the ledger, but will be in the "
        "gateway's statement."
    )
    subject = flat_phrase(
        "the paid push “{text}” of {at:%Y-%m-%d}", text=claim.call.text[:60], at=claim.at
    )
    flag = flags.Flag(flags.Kind.LOST_PUSH, subject, None, detail)
    await flag_store.raise_all(tx.sql, [flag], tx.now)
