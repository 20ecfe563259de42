"""What pushed messages that were not delivered do to their subscriptions."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from msgspec import Struct

from engine.consent import changes
from engine.core import Transaction
from subscriptions import store, streaks

_PUSHED = "subscriber_id = s.subscriber_id AND subscription_id = s.id AND kind = 'push'"

_ATTEMPTS = f"""
    SELECT s.id, m.id, m.state, m.reason, m.price_cents FROM subscriptions s, LATERAL (
        SELECT id, state, reason, price_cents, sent_at FROM messages
        WHERE {_PUSHED} AND sent_at > s.joined_at
        ORDER BY sent_at DESC, id DESC LIMIT 200) m
    WHERE s.id = ANY($1) ORDER BY m.sent_at, m.id
"""

# After a delivery there is something to work out only if there had been a silence.
_SILENCE = f"""
    UPDATE subscriptions s SET undelivered_since = (
        SELECT min(sent_at) FROM messages
        WHERE {_PUSHED} AND state IN ('failed', 'expired') AND sent_at > greatest(s.joined_at, (
            SELECT max(sent_at) FROM messages WHERE {_PUSHED} AND state = 'delivered')))
    WHERE id = ANY($1) AND state || '' <> 'ended' AND price_cents > 0
        AND (undelivered_since IS NOT NULL OR id = ANY($2))
"""

_DELIVERED = {"delivered": True, "failed": False, "expired": False}


class Failure(Struct, frozen=True):
    message_id: int
    subscription_id: int


async def count(tx: Transaction, failures: Sequence[Failure], settled: Collection[int]) -> None:
    """`settled` are the subscriptions of all the messages that were just settled, either way."""
    failing = [each.subscription_id for each in failures]
    if settled:
        await tx.sql.execute(_SILENCE, settled, failing)
    if not failures:
        return
    subscriptions = await store.by_id(tx.sql, failing)
    attempts: defaultdict[int, list[streaks.Attempt]] = defaultdict(list)
    for owner, message_id, state, reason, cents in await tx.sql.fetch(_ATTEMPTS, set(failing)):
        attempt = streaks.Attempt(message_id, _DELIVERED.get(state), reason, is_free=not cents)
        attempts[owner].append(attempt)
    transitions = []
    for failure in failures:
        subscription = subscriptions[failure.subscription_id]
        if channel := tx.catalogue.channels.get(subscription.channel):
            policy = streaks.Policy(
                channel.subscriber_errors_to_end,
                channel.billing_errors_to_end,
                channel.billing_pause_hours,
                is_paid=bool(channel.price_cents and subscription.terms.price_cents),
            )
            history = attempts[subscription.id]
            if change := streaks.react(subscription, history, failure.message_id, policy, tx.now):
                transitions.append(change)
                subscriptions[subscription.id] = change.subscription
    await changes.record(tx, transitions)
