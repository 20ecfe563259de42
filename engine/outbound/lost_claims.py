"""Claiming again, on paper, the messages that we sent under a claim that a failover then lost.

The database shows them as queued, or as cancelled by the precautions, though people have got them
and paid. Each is marked and reserved as of its real time, and its outcome is then recorded as
usual.
"""

from datetime import timedelta

from engine.core import Transaction
from engine.delivery.written_back import LostCharge, flag_past_limit
from engine.gateways.adapter import NotSent, Result
from engine.outbound import clearance
from engine.outbound.claim import Claim
from engine.records import flag_store, flags
from subscriptions import store

# These messages as they stand. `was_claimed` is for `clearance.reserve`.
_LOOK_UP = """
    SELECT id, subscriber_id, subscription_id, sent_at, revision IS NOT NULL AS was_claimed,
           (SELECT channel FROM pushes WHERE id = push_id) AS channel
    FROM messages WHERE id = ANY($1)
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


async def _flag_lost_push(tx: Transaction, claim: Claim) -> None:
    detail = (
        "It was sent, at least in part, and a failover then lost its messages. Do not order it "
        "again. Its charges are not in the ledger, but will be in the gateway's statement."
    )
    subject = f"the paid push “{claim.call.text[:60]}” of {claim.at:%Y-%m-%d}"
    flag = flags.Flag(flags.Kind.LOST_PUSH, subject, None, detail)
    await flag_store.raise_all(tx.sql, [flag], tx.now)
