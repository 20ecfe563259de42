"""The block list. A blocked number can buy nothing, join nothing and be sent nothing."""

from collections.abc import Collection

from engine.core import Core, Transaction
from engine.database.pool import row_count
from engine.errors import Refusal
from engine.records import consent, subscribers
from engine.sms.numbers import parse_msisdn
from engine.sms.text import sendable
from engine.staff import audit
from subscriptions.machine import EndReason

_CANCEL = """
    UPDATE messages SET state = 'cancelled', reason = 'blocked', settled_at = $2
    WHERE subscriber_id = ANY($1) AND state = 'queued'
"""


async def block_all(tx: Transaction, msisdns: Collection[str], why: str) -> int:
    """How many were not blocked before."""
    if len(why) > 500:
        raise Refusal("The reason is over 500 characters.")
    ids = list((await subscribers.lock_numbers(tx, msisdns)).values())
    status = await tx.sql.execute(
        "UPDATE subscribers SET blocked_at = $2, blocked_why = $3 "
        "WHERE id = ANY($1) AND blocked_at IS NULL",
        *(ids, tx.now, sendable(why)),
    )
    await consent.end_all(tx, ids, EndReason.BLOCKED)
    await tx.sql.execute(_CANCEL, ids, tx.now)
    await tx.sql.execute("DELETE FROM confirmations WHERE subscriber_id = ANY($1)", ids)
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
        query = "UPDATE subscribers SET blocked_at = NULL, blocked_why = NULL WHERE id = ANY($1)"
        await tx.sql.execute(query, list(ids.values()))
        await audit.record(tx, "unblocked", f"subscriber {min(ids.values())}")
