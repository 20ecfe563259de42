"""The block list. A blocked number can buy nothing, join nothing and be sent nothing."""

from collections.abc import Collection

from engine.consent import endings
from engine.core import Core, Transaction
from engine.database.pool import row_count
from engine.errors import Refusal, phrase
from engine.records import subscribers
from engine.sms.numbers import parse_msisdn
from engine.sms.text import sendable
from engine.staff import audit
from subscriptions.machine import EndReason

# Cancels all that is queued for these subscribers.
_CANCEL = """
    UPDATE messages SET state = 'cancelled', reason = 'blocked', settled_at = $2
    WHERE subscriber_id = ANY($1) AND state = 'queued'
"""

# Lifts blocks. The time that each was in force is kept, for `verify`.
_LIFT = """
    WITH kept AS (
        INSERT INTO lifted_blocks SELECT id, blocked_at, $2 FROM subscribers
        WHERE id = ANY($1) AND blocked_at IS NOT NULL)
    UPDATE subscribers SET blocked_at = NULL, blocked_why = NULL WHERE id = ANY($1)
"""


async def block_all(tx: Transaction, msisdns: Collection[str], why: str) -> int:
    """How many were not blocked before."""
    if len(why) > 500:
        raise Refusal(phrase("The reason is over 500 characters."))
    ids = list((await subscribers.lock_numbers(tx, msisdns)).values())
    status = await tx.sql.execute(
        "UPDATE subscribers SET blocked_at = $2, blocked_why = $3 "
        "WHERE id = ANY($1) AND blocked_at IS NULL",
        *(ids, tx.now, sendable(why)),
    )
    await endings.end_all(tx, ids, EndReason.BLOCKED)
    await tx.sql.execute(_CANCEL, ids, tx.now)
    whom = f"subscriber {ids[0]}" if len(ids) == 1 else f"{len(ids)} subscribers"
    await audit.record(tx, "blocked", whom)
    return row_count(status)


async def block(core: Core, number: str, why: str) -> None:
    async with core.transaction() as tx:
        await block_all(tx, [parse_msisdn(number, tx.catalogue.country)], why)


async def unblock(core: Core, number: str) -> None:
    """Subscriptions that the block ended stay ended."""
    async with core.transaction() as tx:
        ids = await subscribers.lock_numbers(tx, [parse_msisdn(number, tx.catalogue.country)])
        await tx.sql.execute(_LIFT, list(ids.values()), tx.now)
        await audit.record(tx, "unblocked", f"subscriber {min(ids.values())}")
