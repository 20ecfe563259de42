"""Free messages that we send to a channel's subscribers by ourselves."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from engine.catalogue import routing
from engine.catalogue.model import Channel
from engine.core import Topic, Transaction
from engine.database.pool import execute_for
from subscriptions.machine import State, Subscription
from subscriptions.schedule import after_quiet

_QUEUE = """
    INSERT INTO messages (
        kind, state, created_at, subscriber_id, subscription_id, route, sender, text, due_at,
        expires_at)
    SELECT 'free', 'queued', $1, * FROM unnest(
        $2::bigint[], $3::bigint[], $4::text[], $5::text[], $6::text[], $7::timestamptz[],
        $8::timestamptz[])
"""
_NUMBERS = "SELECT id, msisdn FROM subscribers WHERE id = ANY($1) AND msisdn IS NOT NULL"


def earliest(tx: Transaction, channel: Channel, moment: datetime | None = None) -> datetime:
    """When the channel may next send."""
    return after_quiet(channel.quiet_hours, tx.revision.calendar.zone, moment or tx.now)


async def queue(tx: Transaction, notices: Sequence[tuple[Subscription, str]]) -> None:
    """One about a live subscription is cancelled if that ends first."""
    rows, numbers = [], {}
    if notices and tx.catalogue.routes:
        found = await tx.sql.fetch(_NUMBERS, [each.subscriber_id for each, _ in notices])
        numbers = {row[0]: row[1] for row in found}
    for subscription, text in notices:
        channel, owner = tx.catalogue.channels[subscription.channel], subscription.subscriber_id
        sender, own = channel.sender or channel.shortcode, tx.catalogue.gateway_of(channel)
        if subscription.state is State.AWAITING_CONFIRMATION:
            sender = channel.shortcode  # so that the OK can be sent as a reply
        route = routing.route_to(tx.catalogue, numbers.get(owner, ""), sender, text)
        if text and (route or tx.catalogue.gateways[own].free_service is not None):
            about = None if subscription.state is State.ENDED else subscription.id
            due_at = earliest(tx, channel)
            expires_at = due_at + timedelta(minutes=channel.push_expiry_minutes)
            rows.append((owner, about, route or own, sender, text, due_at, expires_at))
    if rows:
        await execute_for(tx.sql, _QUEUE, rows, tx.now)
        await tx.notify(Topic.OUTBOX)
