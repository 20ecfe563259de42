"""Free messages that we send to a channel's subscribers by ourselves."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from engine.catalogue.model import Channel
from engine.core import Topic, Transaction
from engine.database.pool import execute_for
from subscriptions.machine import State, Subscription
from subscriptions.schedule import after_quiet

_QUEUE = """
    INSERT INTO messages (
        kind, state, created_at, subscriber_id, subscription_id, gateway, sender, text, due_at,
        expires_at)
    SELECT 'free', 'queued', $1, * FROM unnest(
        $2::bigint[], $3::bigint[], $4::text[], $5::text[], $6::text[], $7::timestamptz[],
        $8::timestamptz[])
"""


def earliest(tx: Transaction, channel: Channel, moment: datetime | None = None) -> datetime:
    """When the channel may next send."""
    return after_quiet(channel.quiet_hours, tx.revision.calendar.zone, moment or tx.now)


async def queue(tx: Transaction, notices: Sequence[tuple[Subscription, str]]) -> None:
    """One about a live subscription is cancelled if that ends first."""
    rows = []
    for subscription, text in notices:
        channel = tx.catalogue.channels[subscription.channel]
        gateway, due_at = tx.catalogue.gateway_of(channel), earliest(tx, channel)
        if text and tx.catalogue.gateways[gateway].free_service is not None:
            about = None if subscription.state is State.ENDED else subscription.id
            sender = channel.sender or channel.shortcode
            if subscription.state is State.AWAITING_CONFIRMATION:
                sender = channel.shortcode  # so that the OK can be sent as a reply
            expires_at = due_at + timedelta(minutes=channel.push_expiry_minutes)
            rows.append(
                (subscription.subscriber_id, about, gateway, sender, text, due_at, expires_at)
            )
    if rows:
        await execute_for(tx.sql, _QUEUE, rows, tx.now)
        await tx.notify(Topic.OUTBOX)
