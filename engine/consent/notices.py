"""Free messages that we send to a channel's subscribers by ourselves."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from enum import StrEnum
from typing import NamedTuple

from engine.catalogue import routing
from engine.catalogue.model import Channel
from engine.core import Topic, Transaction
from engine.database.pool import columns_of
from subscriptions.machine import State, Subscription
from subscriptions.schedule import after_quiet

# As good as for ever.
_UNTIL_SENT = timedelta(days=3660)

# Queues notices, from an array for each field of `_Notice`.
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


class _Notice(NamedTuple):
    subscriber_id: int
    subscription_id: int
    purpose: Purpose | None
    route: str
    sender: str
    text: str
    due_at: datetime
    expires_at: datetime


def earliest(tx: Transaction, channel: Channel, moment: datetime | None = None) -> datetime:
    """When the channel may next send: at once, or when its quiet hours end."""
    return after_quiet(channel.quiet_hours, tx.revision.calendar.zone, moment or tx.now)


async def queue(
    tx: Transaction, notices: Sequence[tuple[Subscription, str]], purpose: Purpose | None = None
) -> dict[int, int]:
    """Each is a subscription and a text. Gives the new messages' ids, by subscription.

    A notice that stops being true while it waits is dropped by `engine.outbound.clearance`.
    """
    numbers: dict[int, str] = {}
    if notices and tx.catalogue.routes:  # a route is chosen by the number
        found = await tx.sql.fetch(_NUMBERS, [each.subscriber_id for each, _ in notices])
        numbers = {row["id"]: row["msisdn"] for row in found}
    rows = [
        notice
        for about, text in notices
        if (notice := _notice(tx, about, numbers.get(about.subscriber_id, ""), text, purpose))
    ]
    if not rows:
        return {}
    queued = await tx.sql.fetch(_QUEUE, tx.now, *columns_of(rows))
    await tx.notify(Topic.OUTBOX)
    return {row["subscription_id"]: row["id"] for row in queued}


def _notice(
    tx: Transaction, subscription: Subscription, msisdn: str, text: str, purpose: Purpose | None
) -> _Notice | None:
    """None if there is nothing to say, or no way to say it free of charge."""
    channel = tx.catalogue.channels[subscription.channel]
    sender, own_gateway = channel.sender or channel.shortcode, tx.catalogue.gateway_of(channel)
    if subscription.state is State.AWAITING_CONFIRMATION:
        sender = channel.shortcode  # so that the OK can be sent as a reply
    route = routing.route_to(tx.catalogue, msisdn, sender, text)
    if not text or (not route and tx.catalogue.gateways[own_gateway].free_service is None):
        return None
    if subscription.state is State.ENDED:
        purpose = Purpose.GOODBYE
    due_at = earliest(tx, channel)
    return _Notice(
        subscriber_id=subscription.subscriber_id,
        subscription_id=subscription.id,
        purpose=purpose,
        route=route or own_gateway,
        sender=sender,
        text=text,
        due_at=due_at,
        expires_at=_expiry(subscription, channel, purpose, due_at),
    )


def _expiry(
    subscription: Subscription, channel: Channel, purpose: Purpose | None, due_at: datetime
) -> datetime:
    """A reminder is owed until it is sent, and a question for as long as it can be answered."""
    if purpose is Purpose.REMINDER:
        return due_at + _UNTIL_SENT
    if purpose is Purpose.QUESTION and subscription.ends_at:
        return subscription.ends_at
    return due_at + timedelta(minutes=channel.push_expiry_minutes)
