"""Saving what the gate has decided, with what it means for messages on their way."""

from collections.abc import Sequence

from engine.catalogue.wording import fill
from engine.consent import notices, recalls, refunds
from engine.core import Transaction
from engine.records import events
from subscriptions import store
from subscriptions.gate import Changes
from subscriptions.machine import EndReason, Event, State, Subscription, Transition, as_of, elapse

# Cancels what is queued under subscriptions that have just ended.
_CANCEL_QUEUED = """
    UPDATE messages SET state = 'cancelled', reason = 'not_subscribed', settled_at = $3
    WHERE subscriber_id = ANY($1) AND subscription_id = ANY($2) AND state = 'queued'
"""


async def save(tx: Transaction, changes: Changes) -> None:
    await store.save_confirmations(tx.sql, changes.questions)
    await store.save_stops(tx.sql, changes.stops)
    await record(tx, changes.transitions)
    await refunds.after_stops(tx, {stop.subscriber_id for stop in changes.stops})
    await refunds.watch_unbilled(tx, changes.withdrawn)


async def record(tx: Transaction, transitions: Sequence[Transition]) -> None:
    """Saves changes of subscriptions' states, whether a person or the clock has made them."""
    await store.save(tx.sql, transitions)
    if ended := [t.subscription for t in transitions if t.subscription.state is State.ENDED]:
        subscriber_ids, ids = [s.subscriber_id for s in ended], [s.id for s in ended]
        await tx.sql.execute(_CANCEL_QUEUED, subscriber_ids, ids, tx.now)
        await recalls.of_subscriptions(tx, subscriber_ids, ids)
    await events.of_subscriptions(tx, transitions)
    await _say_goodbye(tx, transitions)
    await refunds.after_withdrawal(
        tx, [t.subscription.id for t in transitions if t.event is Event.STOPPED]
    )


async def current(tx: Transaction, subscriber_ids: Sequence[int]) -> list[Subscription]:
    """The latest on each channel, with what time has done to them written down."""
    latest = await store.latest(tx.sql, subscriber_ids)
    await record(tx, [change for each in latest if (change := elapse(each, tx.now))])
    return [as_of(each, tx.now) for each in latest]


async def _say_goodbye(tx: Transaction, transitions: Sequence[Transition]) -> None:
    """At the end of a fixed term there is no message of theirs to reply to."""
    ended = (each.subscription for each in transitions if each.is_end)
    goodbyes = [
        (s, fill(tx.catalogue, channel.goodbye, channel, s.terms))
        for s in ended
        if s.end_reason is EndReason.TERM_ENDED
        and (channel := tx.catalogue.channels.get(s.channel))
    ]
    await notices.queue(tx, goodbyes, notices.Purpose.GOODBYE)
