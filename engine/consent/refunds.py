"""Flagging what is billed after a withdrawal: a STOP, a word to support, a block or an erasure.

The withdrawal and the delivery report may reach us in either order, so both sides look.
No money moves here: a person refunds what is flagged.
"""

from collections.abc import Collection

from engine.core import Transaction
from engine.errors import flat_phrase
from engine.records import flag_store, flags

# Carries a withdrawal back to the number's earlier subscriptions to the same channel, since a
# message of theirs may still be on its way.
_WITHDRAW_EARLIER = """
    UPDATE subscriptions earlier SET withdrawn_at = s.withdrawn_at FROM subscriptions s
    WHERE s.id = ANY($1) AND earlier.subscriber_id = s.subscriber_id AND earlier.id < s.id
        AND earlier.channel = s.channel
        AND coalesce(earlier.withdrawn_at > s.withdrawn_at, true)
    RETURNING earlier.id
"""

# The subscription `s` was joined again after the STOP, and before the message `m` was sent.
_JOINED_AGAIN = """
    SELECT FROM subscription_events e LEFT JOIN inbound_messages i ON i.id = e.message_id
    WHERE e.subscription_id = s.id AND e.event = 'joined'
        AND coalesce(i.sent_at, e.at) >= stopped_at AND least(i.sent_at, e.at) <= m.sent_at
"""

# A STOP that covers `s` was sent before `m` was billed, however late it reached us.
_STOPPED_BEFORE_BILLING = f"""
    SELECT FROM stops, least(stops.sent_at, stops.recorded_at) AS stopped_at
    WHERE stops.subscriber_id = s.subscriber_id AND stopped_at <= m.settled_at
        AND coalesce(stops.channel = s.channel, stops.shortcode IN (s.shortcode, '*'))
        AND NOT EXISTS ({_JOINED_AGAIN})
"""

# The paid messages of withdrawn subscriptions that were billed too late, and are not refunded.
_BILLED_AFTER_STOP = f"""
    SELECT m.id FROM subscriptions s, LATERAL (
        SELECT id, sent_at, settled_at FROM messages
        WHERE subscriber_id = s.subscriber_id AND subscription_id = s.id AND state = 'delivered'
            AND price_cents > 0 OFFSET 0) m
    WHERE s.{{column}} = ANY($1) AND s.withdrawn_at IS NOT NULL
        AND NOT EXISTS (
            SELECT FROM ledger_entries WHERE message_id = m.id AND state = 'refunded' OFFSET 0)
        AND (m.settled_at >= s.withdrawn_at OR EXISTS ({_STOPPED_BEFORE_BILLING}))
"""

# Stamps the withdrawal on these subscribers' paid messages that may yet be billed. One that was
# settled by hand is among them: it has its sending time, until a report gives the real one.
_WATCH = """
    UPDATE messages SET withdrawn_at = $2 WHERE subscriber_id = ANY($1)
        AND price_cents > 0 AND withdrawn_at IS NULL
        AND (state <> 'delivered' OR settled_at = sent_at)
"""


async def after_withdrawal(tx: Transaction, subscription_ids: Collection[int]) -> None:
    """Flags what was billed too late under these subscriptions, which have just been stopped."""
    if subscription_ids:
        earlier = await tx.sql.fetch(_WITHDRAW_EARLIER, subscription_ids)
        await flag_billed_after_stop(tx, [*subscription_ids, *(row["id"] for row in earlier)])


async def flag_billed_after_stop(tx: Transaction, subscription_ids: Collection[int]) -> None:
    await _flag(tx, "id", subscription_ids)


async def after_stops(tx: Transaction, subscriber_ids: Collection[int]) -> None:
    """A STOP that comes late can end nothing, and still show that something was not wanted."""
    await _flag(tx, "subscriber_id", subscriber_ids)


async def watch_unbilled(tx: Transaction, subscriber_ids: Collection[int]) -> None:
    """Marks what may yet be billed, for `billed_after_block` when its report comes."""
    if subscriber_ids:
        await tx.sql.execute(_WATCH, subscriber_ids, tx.now)


def billed_after_block(message_id: int) -> flags.Flag:
    detail = flat_phrase("It was billed after the number had been blocked or erased. Refund it.")
    return flags.on_message(flags.Kind.BILLED_AFTER_STOP, message_id, detail)


async def _flag(tx: Transaction, column: str, ids: Collection[int]) -> None:
    """`column` says whose ids they are: subscriptions', or subscribers'."""
    if ids:
        rows = await tx.sql.fetch(_BILLED_AFTER_STOP.format(column=column), ids)
        detail = flat_phrase("It was billed after the subscriber had sent STOP. Refund it.")
        raised = [flags.on_message(flags.Kind.BILLED_AFTER_STOP, row["id"], detail) for row in rows]
        await flag_store.raise_all(tx.sql, raised, tx.now)
