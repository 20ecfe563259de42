"""What the passing of time does to messages and subscriptions.

Any node may run any of these jobs. Each does a bounded chunk of work in one transaction, and
tells whether more may be left.
"""

from datetime import timedelta

from engine.consent import changes
from engine.core import Core
from engine.database.states import QUEUED, SENDING, UNREPORTED
from engine.delivery import reconcile
from engine.delivery.conclusions import Conclusion, conclude
from engine.records import subscribers
from subscriptions import store

_CHUNK = 500
# Past the call's own timeout, time for a slow claim and for recording the outcome.
_CLAIM_SLACK_SECONDS = 30
# How long after its arrival a parked report is looked at again.
_PARKING_RACE = timedelta(minutes=10)

# Tables of short-lived rows, each with the column that says when a row ran out.
_STALE = (
    ("leases", "until"),
    ("seen_parts", "until"),
    ("recalls", "due_at"),
    ("report_polls", "due_at"),
    ("confirmations", "expires_at"),
    ("sign_ins", "expires_at"),
    ("sign_in_attempts", "since"),
    ("sent_forms", "sent_at"),
    ("drafts", "kept_at"),
)

# Expires messages whose time ran out in the queue.
_DROP_UNSENT = f"""
    UPDATE messages SET state = 'expired', reason = 'not_sent', settled_at = $1
    WHERE id = ANY(ARRAY(
        SELECT id FROM messages WHERE {QUEUED} AND expires_at <= $1
        LIMIT {_CHUNK} FOR NO KEY UPDATE SKIP LOCKED))
"""

# Puts in doubt the messages that were claimed before $1, and have no outcome yet.
_DOUBT_ABANDONED = f"""
    UPDATE messages SET state = 'in_doubt', reason = 'the node that was sending it fell silent'
    WHERE id = ANY(ARRAY(
        SELECT id FROM messages WHERE {SENDING} AND sent_at < $1
        LIMIT {_CHUNK} FOR NO KEY UPDATE SKIP LOCKED))
"""

# Sent messages whose reports we have waited for long enough.
_OVERDUE = f"""
    SELECT id, subscriber_id, awaited_parts FROM messages WHERE {UNREPORTED} AND expires_at <= $1
    ORDER BY expires_at LIMIT {_CHUNK}
"""

# Which of them are still unsettled, now that their subscribers are locked.
_STILL_OPEN = """
    SELECT id AS message_id, 'expired' AS state, expires_at AS at, subscription_id,
           CASE state WHEN 'sent' THEN 'no_report' ELSE 'in_doubt' END AS reason
    FROM messages WHERE id = ANY($1) AND state IN ('sent', 'in_doubt')
"""

# Reports parked since $1 whose message is known by now. An id that a whole call shares is kept
# under the call's first message, which need not be the report's own.
_ADOPTABLE = f"""
    SELECT m.id, m.subscriber_id, p.message_id AS kept_under
    FROM (SELECT * FROM delivery_reports
          WHERE message_id IS NULL AND received_at > '-infinity' AND received_at > $1
          ORDER BY received_at OFFSET 0) r, {reconcile.OWNERS_OF_PARKED}
    LIMIT {_CHUNK}
"""


async def drop_unsent(core: Core) -> bool:
    """Queued messages hold no reservation, so the ledger has nothing to learn."""
    async with core.transaction() as tx:
        return await tx.sql.execute(_DROP_UNSENT, tx.now) != "UPDATE 0"


async def doubt_abandoned(core: Core) -> bool:
    """Their node died between the claim and the outcome. They are never sent again."""
    async with core.transaction() as tx:
        longest = max((g.timeout_seconds for g in tx.catalogue.gateways.values()), default=0)
        before = tx.now - timedelta(seconds=longest + _CLAIM_SLACK_SECONDS)
        return await tx.sql.execute(_DOUBT_ABANDONED, before) != "UPDATE 0"


async def expire_unreported(core: Core) -> bool:
    """With no report there is no revenue. One that comes later still counts."""
    async with core.transaction() as tx:
        overdue = await tx.sql.fetch(_OVERDUE, tx.now)
        if ids := [row["id"] for row in overdue]:
            await subscribers.lock(tx, [row["subscriber_id"] for row in overdue])
            await reconcile.adopt_parked(tx, ids)
            if long := [row["id"] for row in overdue if row["awaited_parts"]]:
                await reconcile.settle(tx, long)  # a report on one part now speaks for all
            rows = await tx.sql.fetch(_STILL_OPEN, ids)
            await conclude(tx, [Conclusion(**row) for row in rows])
    return len(overdue) == _CHUNK


async def adopt_parked(core: Core) -> bool:
    """A report and the answer that names its id can commit at once, each missing the other."""
    async with core.transaction() as tx:
        rows = await tx.sql.fetch(_ADOPTABLE, tx.now - _PARKING_RACE)
        if rows:
            await subscribers.lock(tx, [row["subscriber_id"] for row in rows])
            ids = {row["id"] for row in rows} | {row["kept_under"] for row in rows}
            await reconcile.adopt_parked(tx, ids)
    return len(rows) == _CHUNK


async def advance_subscriptions(core: Core) -> bool:
    """Writes down windows and pauses that have ended. Nothing waits for this."""
    async with core.transaction() as tx:
        due = await store.subscribers_due(tx.sql, tx.now, _CHUNK)
        if due:
            await subscribers.lock(tx, due)
            await changes.current(tx, due)
    return len(due) == _CHUNK


async def forget_stale(core: Core) -> bool:
    """Rows that ran out a week ago, and that nothing reads any more."""
    async with core.transaction() as tx:
        for table, column in _STALE:
            await tx.sql.execute(
                f"DELETE FROM {table} WHERE ctid = ANY(ARRAY(SELECT ctid FROM {table} "
                f"WHERE {column} < $1 LIMIT {_CHUNK} FOR UPDATE SKIP LOCKED))",
                tx.now - timedelta(days=7),
            )
    return False
