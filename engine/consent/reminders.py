"""Free reminders of a subscription, every so many days or euros."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from engine.catalogue import telling
from engine.catalogue.model import Channel
from engine.consent import changes, notices
from engine.core import Core, Transaction
from engine.database.pool import columns_of, execute_for
from engine.records import subscribers
from subscriptions import store
from subscriptions.machine import Subscription

_CHUNK = 500

# What each subscription has cost, and where that stood at its last reminder.
_CHARGED = """
    SELECT id, charged_cents, reminded_cents, coalesce(reminded_at, started_at) AS reminded_at
    FROM subscriptions WHERE id = ANY($1)
"""

# Notes when each was reminded, and of what sum.
_REMINDED = """
    UPDATE subscriptions s SET reminded_at = $1, reminded_cents = new.cents
    FROM unnest($2::bigint[], $3::bigint[]) AS new (id, cents) WHERE s.id = new.id
"""

# Cancels their earlier reminders that are still queued.
_DROP_UNSENT = """
    UPDATE messages SET state = 'cancelled', reason = 'replaced', settled_at = $1
    WHERE subscription_id = ANY($2) AND state = 'queued' AND purpose = 'reminder'
"""

# The subscriptions that have had no reminder since their channel's time.
_DUE = f"""
    SELECT id, subscriber_id FROM unnest($1::text[], $2::timestamptz[]) AS c (name, since),
    LATERAL (
        SELECT id, subscriber_id FROM subscriptions WHERE channel = c.name
            AND state IN ('active', 'paused') AND coalesce(reminded_at, started_at) <= c.since
        LIMIT {_CHUNK}) due
    LIMIT {_CHUNK}
"""


async def remind_by_days(core: Core) -> bool:
    async with core.transaction() as tx:
        periods = [
            (name, tx.now - timedelta(days=channel.remind_every_days))
            for name, channel in tx.catalogue.channels.items()
            if channel.remind_every_days
        ]
        due = await tx.sql.fetch(_DUE, *columns_of(periods)) if periods else []
        if not due:
            return False
        owners = [row["subscriber_id"] for row in due]
        await subscribers.lock(tx, owners)
        await changes.current(tx, owners)
        await remind(tx, await store.running(tx.sql, [row["id"] for row in due], tx.now))
    return len(due) == _CHUNK


async def remind(tx: Transaction, running: Sequence[Subscription]) -> None:
    """Queues a reminder for those that are due one. It replaces any that is still unsent."""
    rows = {row["id"]: row for row in await tx.sql.fetch(_CHARGED, [each.id for each in running])}
    due, totals = [], []
    for subscription in running:
        channel, row = tx.catalogue.channels[subscription.channel], rows[subscription.id]
        if is_due(channel, row["charged_cents"], row["reminded_cents"], row["reminded_at"], tx.now):
            text = telling.reminder(tx.catalogue, channel, subscription.terms, row["charged_cents"])
            due.append((subscription, text))
            totals.append((subscription.id, row["charged_cents"]))
    await execute_for(tx.sql, _REMINDED, totals, tx.now)
    await execute_for(tx.sql, _DROP_UNSENT, [(each.id,) for each, _ in due], tx.now)
    await notices.queue(tx, due, notices.Purpose.REMINDER)


def is_due(
    channel: Channel, charged_cents: int, reminded_cents: int, reminded_at: datetime, now: datetime
) -> bool:
    """The cost has passed another multiple of the channel's sum, or its days have gone by."""
    step, days = channel.remind_every_cents, channel.remind_every_days
    is_due_by_cost = step and charged_cents // step > reminded_cents // step
    return bool(is_due_by_cost or (days and reminded_at + timedelta(days=days) <= now))
