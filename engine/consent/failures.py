"""What pushed messages that were not delivered do to their subscriptions.

A streak of failures can pause or end a subscription, by the rule in `subscriptions.streaks`. A long
time with no delivery makes it dormant. Reports come in any order, so both are worked out from the
messages each time, and not counted up.
"""

from collections.abc import Collection, Sequence

from msgspec import Struct

from engine.catalogue.model import Channel
from engine.consent import changes, pushed
from engine.core import Transaction
from subscriptions import store, streaks
from subscriptions.machine import Subscription

# The messages `m` of the subscription `s` that can still count: those from a delivery on, and
# since it was last joined.
_SINCE_A_DELIVERY = f"""
    (SELECT greatest(s.joined_at, {pushed.LAST_DELIVERED_AT}) OFFSET 0) AS start (at),
    {pushed.sent_since("start.at")} AND m.subscription_id = s.id AND m.sent_at > s.joined_at
"""

# The latest of those, oldest first.
_ATTEMPTS = f"""
    SELECT s.id, m.id, m.state, m.reason, m.price_cents FROM subscriptions s, LATERAL (
        SELECT m.id, m.state, m.reason, m.price_cents, m.sent_at FROM {_SINCE_A_DELIVERY}
        ORDER BY m.sent_at DESC, m.id DESC LIMIT 200) m
    WHERE s.id = ANY($1) ORDER BY m.sent_at, m.id
"""

# Sets since when nothing has been delivered to these paid subscriptions. Those of $2 have just had
# a failure. For the others there is something to work out only if there had been a silence.
_SILENCE = f"""
    UPDATE subscriptions s SET undelivered_since = (
        SELECT min(sent_at) FROM (
            SELECT m.state, m.sent_at,
                   max(m.sent_at) FILTER (WHERE m.state = 'delivered') OVER () AS delivered_at
            FROM {_SINCE_A_DELIVERY}) tries
        WHERE state IN ('failed', 'expired') AND coalesce(sent_at > delivered_at, true))
    WHERE id = ANY($1) AND state || '' <> 'ended' AND price_cents > 0
        AND (undelivered_since IS NOT NULL OR id = ANY($2))
"""

_DELIVERED = {"delivered": True, "failed": False, "expired": False}


class Failure(Struct, frozen=True):
    message_id: int
    subscription_id: int


async def act_on(tx: Transaction, failures: Sequence[Failure], settled: Collection[int]) -> None:
    """Notes silences, and pauses or ends subscriptions whose streak is long enough.

    `settled` are the subscriptions of all the messages that were just settled, either way.
    """
    if settled:
        await tx.sql.execute(_SILENCE, settled, [each.subscription_id for each in failures])
    if failures:
        await _react_to_streaks(tx, failures)


async def _react_to_streaks(tx: Transaction, failures: Sequence[Failure]) -> None:
    failing = list({each.subscription_id for each in failures})
    subscriptions, attempts = await store.by_id(tx.sql, failing), await _attempts(tx, failing)
    transitions = []
    for failure in failures:
        subscription = subscriptions[failure.subscription_id]
        if channel := tx.catalogue.channels.get(subscription.channel):
            history, policy = attempts[subscription.id], _policy(channel, subscription)
            if change := streaks.react(subscription, history, failure.message_id, policy, tx.now):
                transitions.append(change)
                subscriptions[subscription.id] = change.subscription
    await changes.record(tx, transitions)


async def _attempts(tx: Transaction, ids: list[int]) -> dict[int, list[streaks.Attempt]]:
    attempts: dict[int, list[streaks.Attempt]] = {each: [] for each in ids}
    for owner, message_id, state, reason, cents in await tx.sql.fetch(_ATTEMPTS, ids):
        attempt = streaks.Attempt(message_id, _DELIVERED.get(state), reason, is_free=not cents)
        attempts[owner].append(attempt)
    return attempts


def _policy(channel: Channel, subscription: Subscription) -> streaks.Policy:
    tries = 1 + channel.monthly_retries if subscription.terms.is_monthly else 1  # a month's
    return streaks.Policy(
        channel.subscriber_errors_to_end,
        channel.billing_errors_to_end * tries,
        channel.billing_pause_hours,
        is_paid=bool(channel.price_cents and subscription.terms.price_cents),
    )
