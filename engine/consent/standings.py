"""Loading all that the gate must see: a number's standing."""

from collections.abc import Iterable, Sequence

from engine.consent import changes
from engine.core import Transaction
from subscriptions import store
from subscriptions.gate import Standing
from subscriptions.machine import Subscription, as_of

_ERASED_AT = "(SELECT erased_at FROM erasures WHERE digest = number_digest({}))"

# Whether each subscriber is blocked, and when their number was last erased.
_BY_ID = f"""
    SELECT id, blocked_at IS NOT NULL, {_ERASED_AT.format("msisdn")}
    FROM subscribers WHERE id = ANY($1)
"""

# The same by number, with 0 as the id of one that we do not know. An erased number's block and
# STOPs are on its old row, until it is heard from again.
_BY_NUMBER = f"""
    SELECT wanted, coalesce(s.id, 0), s.blocked_at IS NOT NULL, {_ERASED_AT.format("wanted")}
    FROM unnest($1::text[]) AS wanted LEFT JOIN LATERAL (
        SELECT * FROM subscribers WHERE msisdn = wanted OR erased_digest = number_digest(wanted)
        ORDER BY id DESC LIMIT 1) s ON true
"""


async def load(tx: Transaction, subscriber_ids: Sequence[int]) -> dict[int, Standing]:
    """Loads the standings of locked subscribers, and saves what time has done to them."""
    found = {row["id"]: Standing(*row) for row in await tx.sql.fetch(_BY_ID, subscriber_ids)}
    await _complete(tx, found, await changes.current(tx, list(found)))
    return found


async def look_up(tx: Transaction, msisdns: Sequence[str]) -> dict[str, Standing]:
    """Reads standings by number, with no lock. It stores nothing, not even a new number."""
    rows = await tx.sql.fetch(_BY_NUMBER, msisdns)
    found = {msisdn: Standing(*rest) for msisdn, *rest in rows}
    by_id = {each.subscriber_id: each for each in found.values() if each.subscriber_id}
    latest = await store.latest(tx.sql, list(by_id))
    await _complete(tx, by_id, (as_of(each, tx.now) for each in latest))
    return found


async def _complete(
    tx: Transaction, standings: dict[int, Standing], subscriptions: Iterable[Subscription]
) -> None:
    for subscription in subscriptions:
        standings[subscription.subscriber_id].subscriptions[subscription.channel] = subscription
    for stop in await store.stops_of(tx.sql, list(standings)):
        standings[stop.subscriber_id].stops.append(stop)
    for question in await store.confirmations_of(tx.sql, list(standings)):
        standings[question.subscriber_id].questions[question.shortcode] = question
