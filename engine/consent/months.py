"""What keeps a month from being billed when it should not be: skips, and a second try's twin."""

from collections.abc import Sequence
from datetime import date

from engine.core import Transaction
from engine.database.pool import execute_for
from engine.errors import flat_phrase
from engine.records import flag_store, flags
from subscriptions.turns import Skip

_SAVE = """
    INSERT INTO skips (recorded_at, subscription_id, month, asked_at, message_id)
    SELECT $1, subscription_id, month, asked_at, message_id
    FROM unnest($2::bigint[], $3::bigint[], $4::date[], $5::timestamptz[], $6::bigint[])
        AS new (subscription_id, subscriber_id, month, asked_at, message_id)
    ON CONFLICT DO NOTHING
"""

# The monthly messages `m` of the subscriber `{owner}` that have charged, or may.
_MAY_HAVE_CHARGED = """
    messages m, LATERAL (SELECT channel, month FROM pushes WHERE id = m.push_id OFFSET 0) p
    WHERE m.subscriber_id = {owner} AND m.price_cents > 0 AND m.sent_at IS NOT NULL
        AND m.state <> 'failed'
"""

# What went after a skip was sent, and before it reached us.
_OVERTAKEN = f"""
    SELECT m.id FROM {_MAY_HAVE_CHARGED.format(owner="$2")}
        AND m.subscription_id = $1 AND p.month <= $3 AND m.sent_at > $4
"""

# Which of these queued messages for the month $2 must not go after all, and why.
_NO_LONGER_DUE = f"""
    SELECT * FROM (
        SELECT id, CASE
            WHEN EXISTS (
                SELECT FROM skips WHERE subscription_id = queued.subscription_id AND month >= $2)
                THEN 'skipped'
            WHEN EXISTS (
                SELECT FROM {_MAY_HAVE_CHARGED.format(owner="queued.subscriber_id")}
                    AND p.month = $2 AND p.channel = ANY($3) OFFSET 0)
                THEN 'month_billed' END AS reason
        FROM messages queued WHERE id = ANY($1)) judged
    WHERE reason IS NOT NULL
"""

# Whether the month of the message $2 has been tried again.
_HAS_TWIN = f"""
    SELECT true FROM {_MAY_HAVE_CHARGED.format(owner="$1")} AND m.id <> $2
        AND (p.channel, p.month) = (
            SELECT channel, month FROM pushes
            WHERE id = (SELECT push_id FROM messages WHERE id = $2))
"""


async def save_skips(tx: Transaction, skips: Sequence[Skip]) -> None:
    await execute_for(tx.sql, _SAVE, skips, tx.now)
    detail = flat_phrase("They had asked to skip this month before it was sent. Refund it.")
    raised = [
        flags.on_message(flags.Kind.BILLED_AFTER_STOP, row["id"], detail)
        for each in skips
        for row in await tx.sql.fetch(_OVERTAKEN, *each[:4])
    ]
    await flag_store.raise_all(tx.sql, raised, tx.now)


async def no_longer_due(
    tx: Transaction, message_ids: Sequence[int], channel: str, month: date
) -> dict[int, str]:
    """The reasons, by message. It is asked at the claim, under the subscribers' locks."""
    names = list(tx.revision.lineage_of(channel).names)
    return {row[0]: row[1] for row in await tx.sql.fetch(_NO_LONGER_DUE, message_ids, month, names)}


async def flag_if_billed_twice(tx: Transaction, subscriber_id: int, message_id: int) -> None:
    """For a message that was reported as failed, and has now been billed after all."""
    if await tx.sql.fetchval(_HAS_TWIN, subscriber_id, message_id):
        detail = flat_phrase("It was reported failed, so its month was tried again. Refund it.")
        flag = flags.on_message(flags.Kind.NOT_SERVED, message_id, detail)
        await flag_store.raise_all(tx.sql, [flag], tx.now)
