"""Saving changes to subscriptions, with what they mean for messages on their way."""

from collections.abc import Collection, Sequence

from engine import flag_store, flags
from engine.core import Transaction
from subscriptions import store
from subscriptions.machine import Event, State, Transition

_CANCEL_QUEUED = """
    UPDATE messages SET state = 'cancelled', reason = 'not_subscribed', settled_at = $3
    WHERE subscriber_id = ANY($1) AND subscription_id = ANY($2) AND state = 'queued'
"""

_BILLED_AFTER_STOP = """
    SELECT m.id FROM subscriptions s
    JOIN messages m ON m.subscriber_id = s.subscriber_id AND m.subscription_id = s.id
    WHERE s.id = ANY($1) AND m.state = 'delivered' AND m.price_cents > 0
        AND m.settled_at >= s.withdrawn_at
"""


async def record(tx: Transaction, transitions: Sequence[Transition]) -> None:
    """The caller holds the subscribers' locks."""
    await store.save(tx.sql, transitions)
    if ended := [t.subscription for t in transitions if t.subscription.state is State.ENDED]:
        subscriber_ids, ids = [s.subscriber_id for s in ended], [s.id for s in ended]
        await tx.sql.execute(_CANCEL_QUEUED, subscriber_ids, ids, tx.now)
    stopped = [t.subscription.id for t in transitions if t.event is Event.STOPPED]
    await flag_billed_after_stop(tx, stopped)


async def flag_billed_after_stop(tx: Transaction, subscription_ids: Collection[int]) -> None:
    """Called on a STOP and on a delivery, since either may be the later to reach us."""
    if subscription_ids:
        rows = await tx.sql.fetch(_BILLED_AFTER_STOP, subscription_ids)
        detail = "It was billed after the subscriber had sent STOP. Refund it."
        raised = [flags.on_message(flags.Kind.BILLED_AFTER_STOP, row[0], detail) for row in rows]
        await flag_store.raise_all(tx.sql, raised, tx.now)
