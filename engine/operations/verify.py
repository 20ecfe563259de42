"""Holding the stored data against the five promises.

Each check is a query for the things that break it, written apart from the code that keeps it.
"""

from collections.abc import Callable

from msgspec import Struct

from billing import report_store
from engine.catalogue.reading import Reading
from engine.core import Core
from engine.database.pool import Sql

PROMISES = {
    1: "Nobody is charged twice, or by accident",
    2: "Nobody is pushed to without consent",
    3: "What we acknowledged is committed",
    4: "Revenue is what was delivered",
    5: "Every cent can be explained",
}

_HEADS = "(SELECT DISTINCT ON (message_id) * FROM ledger_entries ORDER BY message_id, step DESC)"
_SENT_PUSHES = "FROM messages m WHERE kind = 'push' AND sent_at IS NOT NULL"
_ITS_EVENTS = "FROM subscription_events e WHERE e.subscription_id = m.subscription_id"
_EARLIER = "e.at < m.sent_at - interval '1 second'"  # nodes' clocks may differ by that much
_ITS_REPORTS = "SELECT FROM delivery_reports r WHERE r.message_id = m.id"

# The promise, what is wrong, and the query for the ids of what is wrong.
_CHECKS = (
    (
        1,
        "messages whose ledger entries do not form one chain",
        """
        SELECT message_id FROM (
            SELECT *, row_number() OVER chain - 1 AS place, lag(state) OVER chain AS last_state,
                   lag(price_cents) OVER chain AS last_price
            FROM ledger_entries WINDOW chain AS (PARTITION BY message_id ORDER BY step)) e
        WHERE step <> place OR (state <> 'refunded' AND quantity <> 1 - 2 * (step % 2))
            OR (state = 'refunded') <> (last_state = 'refunded' OR refund_cents IS NOT NULL)
            OR (state = 'refunded' AND last_state NOT IN ('billed', 'refunded'))
            OR (quantity < 0 AND (state, price_cents) <> (last_state, last_price))
        """,
    ),
    (
        1,
        "messages charged at another price than they were sent at",
        f"""
        SELECT m.id FROM messages m LEFT JOIN {_HEADS} h ON h.message_id = m.id AND h.quantity >= 0
        WHERE m.price_cents <> coalesce(h.price_cents, 0)
        """,
    ),
    (
        1,
        "paid replies that no one purchase asked for",
        """
        SELECT m.id FROM messages m LEFT JOIN inbound_messages i
            ON i.reply_id = m.id AND i.outcome = 'keyword' AND i.billing = 'mt'
        WHERE m.kind = 'reply' AND m.price_cents > 0 GROUP BY m.id HAVING count(i.id) <> 1
        """,
    ),
    (
        1,
        "incoming messages that were decided twice",
        """
        SELECT max(id) FROM inbound_messages WHERE gateway_id IS NOT NULL
        GROUP BY gateway, gateway_id HAVING count(*) FILTER (WHERE outcome = 'keyword') > 1
        """,
    ),
    (
        1,
        "pushes sent twice to one subscriber",
        f"SELECT max(id) {_SENT_PUSHES} GROUP BY push_id, subscriber_id HAVING count(*) > 1",
    ),
    (
        2,
        "pushed messages sent inside the activation window, or with no join before them",
        f"""
        SELECT id {_SENT_PUSHES} AND NOT coalesce((
            SELECT bool_and(e.active_from <= m.sent_at) AND bool_or(e.event = 'joined')
            {_ITS_EVENTS} AND {_EARLIER}), false)
        """,
    ),
    (
        2,
        "pushed messages sent after the subscription had ended",
        f"""
        SELECT id {_SENT_PUSHES}
            AND EXISTS (SELECT {_ITS_EVENTS} AND e.state = 'ended' AND {_EARLIER})
        """,
    ),
    (
        2,
        "pushed messages sent while an OK was awaited",
        f"""
        SELECT id {_SENT_PUSHES} AND 'awaiting_confirmation' = (
            SELECT e.state {_ITS_EVENTS} AND {_EARLIER} ORDER BY e.id DESC LIMIT 1)
        """,
    ),
    (
        2,
        "pushed messages above the agreed price",
        f"""
        SELECT id {_SENT_PUSHES} AND price_cents > (
            SELECT (e.terms->>'price_cents')::int {_ITS_EVENTS} AND {_EARLIER}
            ORDER BY e.id DESC LIMIT 1)
        """,
    ),
    (
        2,
        "messages billed after STOP and not flagged for refund",
        """
        SELECT m.id FROM messages m JOIN subscriptions s ON s.id = m.subscription_id
        WHERE m.state = 'delivered' AND m.price_cents > 0 AND m.settled_at >= s.withdrawn_at
            AND NOT EXISTS (SELECT FROM flags f WHERE f.message_id = m.id
                            AND f.kind = 'billed_after_stop')
            AND NOT EXISTS (SELECT FROM ledger_entries WHERE message_id = m.id AND refund_cents > 0)
        """,
    ),
    (
        3,
        "incoming messages whose answer or charge is missing",
        """
        SELECT i.id FROM inbound_messages i
        WHERE (reply_id IS NOT NULL AND NOT EXISTS (SELECT FROM messages WHERE id = i.reply_id))
            OR (billing = 'mo' AND NOT EXISTS (SELECT FROM ledger_entries WHERE message_id = i.id)
                AND NOT EXISTS (SELECT FROM flags WHERE message_id = i.id AND kind = 'id_conflict'))
        """,
    ),
    (
        4,
        "messages whose charge is in another state than they are",
        f"""
        SELECT m.id FROM messages m JOIN {_HEADS} h ON h.message_id = m.id AND h.quantity >= 0
        WHERE h.state <> 'refunded' AND h.state <> CASE m.state WHEN 'delivered' THEN 'billed'
            WHEN 'failed' THEN 'failed' WHEN 'expired' THEN 'expired' ELSE 'pending' END
        """,
    ),
    (
        4,
        "messages whose state is not what their reports say",
        f"""
        SELECT id FROM messages m, LATERAL (SELECT
            EXISTS ({_ITS_REPORTS} AND r.status = 'delivered') AS delivered,
            EXISTS ({_ITS_REPORTS} AND r.status = 'failed') AS failed) AS said
        WHERE sent_at IS NOT NULL AND CASE
            WHEN delivered AND failed THEN state NOT IN ('delivered', 'failed')
            WHEN delivered THEN state <> 'delivered'
            WHEN failed THEN state <> 'failed' AND (state <> 'cancelled' OR price_cents > 0)
            ELSE state = 'delivered'
                AND NOT EXISTS (SELECT FROM ledger_notes WHERE message_id = m.id) END
        """,
    ),
    (
        4,
        "charges refunded for more than was billed",
        """
        SELECT message_id FROM ledger_entries WHERE state = 'refunded'
        GROUP BY message_id HAVING sum(refund_cents) > min(price_cents)
        """,
    ),
    (
        4,
        "append-only tables that are no longer protected",
        """
        SELECT name FROM unnest('{ledger_entries,subscription_events,catalogue_revisions}'::text[])
            AS name
        WHERE NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = name::regclass
                          AND tgname = 'append_only' AND tgenabled <> 'D')
        """,
    ),
    (
        5,
        "charges without their message",
        """
        SELECT message_id FROM ledger_entries e WHERE CASE billing_type
            WHEN 'mo' THEN NOT EXISTS (SELECT FROM inbound_messages i
                WHERE i.id = e.message_id AND i.subscriber_id = e.subscriber_id)
            ELSE NOT EXISTS (SELECT FROM messages m
                WHERE m.id = e.message_id AND m.subscriber_id = e.subscriber_id) END
        """,
    ),
    (
        5,
        "billed messages without the delivery report or note that billed them",
        """
        SELECT message_id FROM ledger_entries e WHERE state = 'billed' AND billing_type <> 'mo'
            AND quantity > 0
            AND NOT EXISTS (SELECT FROM delivery_reports r WHERE r.id = e.delivery_report_id
                            AND r.message_id = e.message_id AND r.status = 'delivered')
            AND NOT EXISTS (SELECT FROM ledger_notes n
                            WHERE (n.message_id, n.step) = (e.message_id, e.step))
        """,
    ),
    (
        5,
        "subscriptions without the message or import that asked for them",
        """
        SELECT id FROM subscriptions s WHERE NOT EXISTS (
            SELECT FROM inbound_messages i WHERE i.id = s.id AND i.subscriber_id = s.subscriber_id)
            AND NOT EXISTS (SELECT FROM imported_consents WHERE subscription_id = s.id)
        """,
    ),
)

CHECK_COUNT = len(_CHECKS)

# Each reservation that still stands, against the limits of its own day and what was spent by then.
_PAST_LIMITS = """
    SELECT e.message_id FROM (
        SELECT *, sum(quantity * price_cents) FILTER (WHERE state NOT IN ('failed', 'refunded'))
            OVER (PARTITION BY subscriber_id, limit_month ORDER BY id) AS month_cents,
            sum(quantity * price_cents) FILTER (WHERE state NOT IN ('failed', 'refunded'))
            OVER (PARTITION BY subscriber_id, limit_day ORDER BY id) AS day_cents
        FROM ledger_entries) e
    JOIN messages m ON m.id = e.message_id AND m.sent_at = e.occurred_at
    JOIN unnest($1::int[], $2::int[], $3::int[], $4::int[])
        AS l (revision, per_charge, per_month, per_day) ON l.revision = m.revision
    WHERE e.state = 'pending' AND e.quantity > 0
        AND (e.price_cents > l.per_charge OR e.month_cents > l.per_month OR e.day_cents > l.per_day)
"""


class Breach(Struct, frozen=True):
    promise: int
    what: str
    count: int
    examples: list[str]


class Verification(Struct, frozen=True):
    breaches: list[Breach]
    cautions: list[str]
    ledger_entries: int


async def verify(core: Core, progress: Callable[[int], None] = lambda _: None) -> Verification:
    async with core.database.patient() as sql:
        found = []
        for check in _CHECKS:
            found.append(await _look(sql, *check))
            progress(1)
        past_limits = "charges that we decided past a spending limit"
        found.append(await _look(sql, 2, past_limits, _PAST_LIMITS, *await _limits(sql)))
        cautions, changed = [], []
        for month, stored in await sql.fetch(
            "SELECT month, checksum FROM closed_months ORDER BY 1"
        ):
            if stored is None:
                cautions.append(f"Closing {month:%Y-%m} was cut short. Close it again.")
            elif stored != await report_store.checksum(sql, month):
                changed.append(f"{month:%Y-%m}")
        found.append(Breach(4, "closed months that have changed", len(changed), changed[:5]))
        if await sql.fetchval("SHOW fsync") != "on":
            cautions.append(
                "PostgreSQL runs with fsync off: a power cut can lose what it committed."
            )
        entries = await sql.fetchval("SELECT count(*) FROM ledger_entries")
    return Verification([breach for breach in found if breach.count], cautions, entries)


async def _look(sql: Sql, promise: int, what: str, query: str, *arguments: object) -> Breach:
    rows = await sql.fetch(
        f"SELECT id::text, count(*) OVER () FROM (SELECT DISTINCT * FROM ({query}) q) found (id) "
        "ORDER BY found.id LIMIT 5",
        *arguments,
    )
    return Breach(promise, what, rows[0][1] if rows else 0, [row[0] for row in rows])


async def _limits(sql: Sql) -> list[list[int | None]]:
    rows = await sql.fetch("SELECT revision, source FROM catalogue_revisions")
    limits = [Reading(source).catalogue.limits for _, source in rows]
    return [
        [revision for revision, _ in rows],
        [each.per_charge_cents for each in limits],
        [each.per_month_cents for each in limits],
        [each.per_day_cents for each in limits],
    ]
