"""Saving changes to subscriptions, with what they mean for messages on their way."""

from collections.abc import Collection, Sequence

from engine.catalogue.wording import fill
from engine.core import Transaction
from engine.records import events, flag_store, flags, notices, recalls
from subscriptions import store
from subscriptions.machine import (
    EndReason,
    Event,
    State,
    Subscription,
    Transition,
    as_of,
    elapse,
    end,
)

_CANCEL_QUEUED = """
    UPDATE messages SET state = 'cancelled', reason = 'not_subscribed', settled_at = $3
    WHERE subscriber_id = ANY($1) AND subscription_id = ANY($2) AND state = 'queued'
"""

# A message of an earlier subscription to the channel may still be on its way.
_WITHDRAW_EARLIER = """
    UPDATE subscriptions earlier SET withdrawn_at = s.withdrawn_at FROM subscriptions s
    WHERE s.id = ANY($1) AND earlier.subscriber_id = s.subscriber_id AND earlier.id < s.id
        AND earlier.channel = s.channel
        AND coalesce(earlier.withdrawn_at > s.withdrawn_at, true)
    RETURNING earlier.id
"""

_BILLED_AFTER_STOP = """
    SELECT m.id FROM subscriptions s
    JOIN messages m ON m.subscriber_id = s.subscriber_id AND m.subscription_id = s.id
    WHERE s.id = ANY($1) AND m.state = 'delivered' AND m.price_cents > 0
        AND m.settled_at >= s.withdrawn_at
        AND NOT EXISTS (SELECT FROM ledger_entries WHERE message_id = m.id AND state = 'refunded')
"""


async def record(tx: Transaction, transitions: Sequence[Transition]) -> None:
    """The caller holds the subscribers' locks."""
    await store.save(tx.sql, transitions)
    if ended := [t.subscription for t in transitions if t.subscription.state is State.ENDED]:
        subscriber_ids, ids = [s.subscriber_id for s in ended], [s.id for s in ended]
        await tx.sql.execute(_CANCEL_QUEUED, subscriber_ids, ids, tx.now)
        await recalls.of_subscriptions(tx, subscriber_ids, ids)
    await events.of_subscriptions(tx, transitions)
    await _say_goodbye(tx, transitions)
    stopped = [t.subscription.id for t in transitions if t.event is Event.STOPPED]
    earlier = await tx.sql.fetch(_WITHDRAW_EARLIER, stopped) if stopped else []
    await flag_billed_after_stop(tx, [*stopped, *(row[0] for row in earlier)])


async def current(tx: Transaction, subscriber_ids: Sequence[int]) -> list[Subscription]:
    """The latest on each channel, with what time has done to them written down."""
    latest = await store.latest(tx.sql, subscriber_ids)
    await record(tx, [change for each in latest if (change := elapse(each, tx.now))])
    return [as_of(each, tx.now) for each in latest]


async def end_all(tx: Transaction, subscriber_ids: Sequence[int], reason: EndReason) -> None:
    live = [each for each in await current(tx, subscriber_ids) if each.state is not State.ENDED]
    await record(tx, [end(each, reason, tx.now) for each in live])


async def _say_goodbye(tx: Transaction, transitions: Sequence[Transition]) -> None:
    """At the end of a fixed term there is no message of theirs to reply to."""
    ended = (each.subscription for each in transitions if each.is_end)
    await notices.queue(
        tx,
        [
            (s, fill(tx.catalogue, channel.goodbye, channel, s.terms))
            for s in ended
            if s.end_reason is EndReason.TERM_ENDED
            and (channel := tx.catalogue.channels.get(s.channel))
        ],
    )


async def flag_billed_after_stop(tx: Transaction, subscription_ids: Collection[int]) -> None:
    """Called on a STOP and on a delivery, since either may be the later to reach us."""
    if subscription_ids:
        rows = await tx.sql.fetch(_BILLED_AFTER_STOP, subscription_ids)
        detail = "It was billed after the subscriber had sent STOP. Refund it."
        raised = [flags.on_message(flags.Kind.BILLED_AFTER_STOP, row[0], detail) for row in rows]
        await flag_store.raise_all(tx.sql, raised, tx.now)
