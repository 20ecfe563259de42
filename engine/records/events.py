"""Events for webhooks, written in the transaction in which they happen."""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from billing.ledger import BillingType, Entry
from engine.core import Topic, Transaction
from engine.database.pool import execute_for
from subscriptions.machine import Transition

Event = tuple[str, int, dict[str, Any]]  # its name, the subscriber, and its data
FOR_SCRIPTS = "_scripts"  # as a webhook's name, which none in a catalogue can have

_WRITE = """
    INSERT INTO webhook_deliveries (created_at, due_at, webhook, event, subscriber_id, data)
    SELECT $1, $1, * FROM unnest($2::text[], $3::text[], $4::bigint[], $5::jsonb[])
"""

_PURCHASES = """
    SELECT coalesce(CASE WHEN id = ANY($2) THEN id END, reply_id), id, text FROM inbound_messages
    WHERE subscriber_id = ANY($1) AND (id = ANY($2) OR reply_id = ANY($2))
"""


async def emit(tx: Transaction, events: Iterable[Event]) -> None:
    if not tx.catalogue.webhooks:
        return
    rows = [
        (name, event, subscriber_id, msgspec.json.encode(data).decode())
        for event, subscriber_id, data in events
        for name, webhook in tx.catalogue.webhooks.items()
        if event in webhook.events
    ]
    if rows:
        await execute_for(tx.sql, _WRITE, rows, tx.now)
        await tx.notify(Topic.WEBHOOKS)


async def of_charges(tx: Transaction, entries: Sequence[Entry]) -> None:
    """Each entry has just put its charge into a new state."""
    if not tx.catalogue.webhooks:
        return
    told = [entry for entry in entries if entry.state in ("billed", "failed", "refunded")]
    bought = [entry for entry in told if entry.billing_type is not BillingType.PUSH]
    ids = [e.subscriber_id for e in bought], [e.message_id for e in bought]
    purchases = {row[0]: row for row in await tx.sql.fetch(_PURCHASES, *ids)} if bought else {}

    def data(entry: Entry) -> dict[str, Any]:
        _, message_id, text = purchases.get(entry.message_id, (None, entry.message_id, None))
        return {
            "charge_id": entry.message_id,
            "message_id": message_id,
            "text": text,
            "billing_type": entry.billing_type,
            "shortcode": entry.shortcode,
            "service": entry.service,
            "price_cents": entry.price_cents,
            "refund_cents": entry.refund_cents,
            "operator": entry.mobile_operator,
            "reason": entry.reason,
            "occurred_at": entry.occurred_at,
        }

    await emit(tx, ((f"charge.{e.state}", e.subscriber_id, data(e)) for e in told))


async def of_subscriptions(tx: Transaction, transitions: Sequence[Transition]) -> None:
    def event(transition: Transition) -> Event:
        s = transition.subscription
        data = {
            "subscription_id": s.id,
            "channel": s.channel,
            "price_cents": s.terms.price_cents,
            "active_from": s.active_from,
            "reason": s.end_reason,
            "occurred_at": transition.at,
        }
        return (
            f"subscription.{'started' if transition.is_start else 'ended'}",
            s.subscriber_id,
            data,
        )

    await emit(tx, (event(each) for each in transitions if each.is_start or each.is_end))
