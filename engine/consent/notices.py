"""Free messages that we send to a channel's subscribers by ourselves."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from enum import StrEnum

from engine.catalogue import routing
from engine.catalogue.model import Channel
from engine.core import Topic, Transaction
from subscriptions.machine import State, Subscription
from subscriptions.schedule import after_quiet

_UNTIL_SENT = timedelta(days=3660)

_QUEUE = """
    INSERT INTO messages (
        kind, state, created_at, subscriber_id, subscription_id, purpose, route, sender, text,
        due_at, expires_at)
    SELECT 'free', 'queued', $1, * FROM unnest(
        $2::bigint[], $3::bigint[], $4::text[], $5::text[], $6::text[], $7::text[],
        $8::timestamptz[], $9::timestamptz[])
    RETURNING subscription_id, id
"""
_NUMBERS = "SELECT id, msisdn FROM subscribers WHERE id = ANY($1) AND msisdn IS NOT NULL"


class Purpose(StrEnum):
    REMINDER = "reminder"
    QUESTION = "question"
    GOODBYE = "goodbye"


def earliest(tx: Transaction, channel: Channel, moment: datetime | None = None) -> datetime:
    """When the channel may next send."""
    return after_quiet(channel.quiet_hours, tx.revision.calendar.zone, moment or tx.now)


async def queue(
    tx: Transaction, notices: Sequence[tuple[Subscription, str]], purpose: Purpose | None = None
) -> dict[int, int]:
    """Gives each subscription's new message. One that stops being true is dropped unsent."""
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
            why = Purpose.GOODBYE if subscription.state is State.ENDED else purpose
            due_at = earliest(tx, channel)
            expires_at = _expiry(subscription, channel, why, due_at)
            rows.append(
                (owner, subscription.id, why, route or own, sender, text, due_at, expires_at)
            )
    if not rows:
        return {}
    queued = await tx.sql.fetch(_QUEUE, tx.now, *zip(*rows, strict=True))
    await tx.notify(Topic.OUTBOX)
    return dict(map(tuple, queued))


def _expiry(
    subscription: Subscription, channel: Channel, purpose: Purpose | None, due_at: datetime
) -> datetime:
    """A reminder is owed until it is sent, and a question for as long as it can be answered."""
    if purpose is Purpose.REMINDER:
        return due_at + _UNTIL_SENT
    if purpose is Purpose.QUESTION and subscription.ends_at:
        return subscription.ends_at
    return due_at + timedelta(minutes=channel.push_expiry_minutes)
