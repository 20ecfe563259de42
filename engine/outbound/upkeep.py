"""What the passing of time does. Each job takes a bounded bite, and any node may run it."""

from datetime import timedelta

from engine.consent import changes
from engine.core import Core
from engine.database.states import QUEUED, SENDING, UNREPORTED
from engine.delivery import reconcile
from engine.records import subscribers
from subscriptions import store

_BITE = 500
# Past the call's own timeout, time for a slow claim and for recording the outcome.
_CLAIM_SLACK_SECONDS = 30
_PARKING_RACE = timedelta(minutes=10)

_STALE = (
    ("leases", "until"),
    ("seen_parts", "until"),
    ("recalls", "due_at"),
    ("report_polls", "due_at"),
    ("confirmations", "expires_at"),
    ("sign_ins", "expires_at"),
    ("sign_in_attempts", "since"),
)

_DROP_UNSENT = f"""
    UPDATE messages SET state = 'expired', reason = 'not_sent', settled_at = $1
    WHERE id = ANY(ARRAY(
        SELECT id FROM messages WHERE {QUEUED} AND expires_at <= $1
        LIMIT {_BITE} FOR NO KEY UPDATE SKIP LOCKED))
"""

_DOUBT_ABANDONED = f"""
    UPDATE messages SET state = 'in_doubt', reason = 'the node that was sending it fell silent'
    WHERE id = ANY(ARRAY(
        SELECT id FROM messages WHERE {SENDING} AND sent_at < $1
        LIMIT {_BITE} FOR NO KEY UPDATE SKIP LOCKED))
"""

_OVERDUE = f"""
    SELECT id, subscriber_id FROM messages WHERE {UNREPORTED} AND expires_at <= $1
    ORDER BY expires_at LIMIT {_BITE}
"""

_STILL_OPEN = """
    SELECT id, 'expired', CASE state WHEN 'sent' THEN 'no_report' ELSE 'in_doubt' END,
           expires_at, subscription_id
    FROM messages WHERE id = ANY($1) AND state IN ('sent', 'in_doubt')
"""

_ADOPTABLE = f"""
    SELECT m.id, m.subscriber_id, p.message_id FROM delivery_reports r, {reconcile.OWNERS_OF_PARKED}
        AND r.received_at > '-infinity' AND r.received_at > $1 LIMIT {_BITE}
"""


async def drop_unsent(core: Core) -> bool:
    """Queued messages hold no reservation, so the ledger has nothing to learn."""
    async with core.transaction() as tx:
        return await tx.sql.execute(_DROP_UNSENT, tx.now) != "UPDATE 0"


async def doubt_abandoned(core: Core) -> bool:
    async with core.transaction() as tx:
        longest = max((g.timeout_seconds for g in tx.catalogue.gateways.values()), default=0)
        before = tx.now - timedelta(seconds=longest + _CLAIM_SLACK_SECONDS)
        return await tx.sql.execute(_DOUBT_ABANDONED, before) != "UPDATE 0"


async def expire_unreported(core: Core) -> bool:
    async with core.transaction() as tx:
        overdue = dict(map(tuple, await tx.sql.fetch(_OVERDUE, tx.now)))
        if overdue:
            await subscribers.lock(tx, list(overdue.values()))
            await reconcile.adopt_parked(tx, list(overdue))
            rows = await tx.sql.fetch(_STILL_OPEN, list(overdue))
            await reconcile.conclude(tx, [reconcile.Ending(*row) for row in rows])
    return len(overdue) == _BITE


async def adopt_parked(core: Core) -> bool:
    """A report and the answer that names its id can commit at once, each missing the other."""
    async with core.transaction() as tx:
        rows = await tx.sql.fetch(_ADOPTABLE, tx.now - _PARKING_RACE)
        if rows:
            await subscribers.lock(tx, [row[1] for row in rows])
            await reconcile.adopt_parked(tx, {row[at] for row in rows for at in (0, 2)})
    return len(rows) == _BITE


async def advance_subscriptions(core: Core) -> bool:
    """Writes down windows and pauses that have ended. Nothing waits for this."""
    async with core.transaction() as tx:
        due = await store.subscribers_due(tx.sql, tx.now, _BITE)
        if due:
            await subscribers.lock(tx, due)
            await changes.current(tx, due)
    return len(due) == _BITE


async def forget_stale(core: Core) -> bool:
    """Rows that ran out a week ago, and that nothing reads any more."""
    async with core.transaction() as tx:
        for table, column in _STALE:
            await tx.sql.execute(
                f"DELETE FROM {table} WHERE ctid = ANY(ARRAY(SELECT ctid FROM {table} "
                f"WHERE {column} < $1 LIMIT {_BITE} FOR UPDATE SKIP LOCKED))",
                tx.now - timedelta(days=7),
            )
    return False
