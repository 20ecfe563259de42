"""Promises 3 to 5: what we acknowledged is kept, revenue is what was delivered, and each cent has
its evidence."""

from engine.errors import phrase
from engine.operations.auditor.check import HEADS, Check

_ITS_REPORTS = "SELECT FROM delivery_reports r WHERE r.message_id = m.id"


def _is_kept(table: str, row: str) -> str:
    """Whether the raw callback should be there: neither erasure nor retention has taken it."""
    return f"""
        (SELECT msisdn IS NOT NULL FROM subscribers WHERE id = e.subscriber_id)
        AND {row}.id > coalesce((
            SELECT through_id FROM retention_cursors WHERE what = 'raw_days {table}'), 0)
    """


CHECKS = (
    Check(
        3,
        phrase("incoming messages whose answer or charge is missing"),
        """
        SELECT i.id FROM inbound_messages i
        WHERE (reply_id IS NOT NULL AND NOT EXISTS (SELECT FROM messages WHERE id = i.reply_id))
            OR (billing = 'mo' AND outcome NOT IN ('not_a_person', 'repeat')
                AND NOT EXISTS (SELECT FROM ledger_entries WHERE message_id = i.id)
                AND NOT EXISTS (SELECT FROM flags WHERE message_id = i.id AND kind = 'id_conflict'))
        """,
    ),
    Check(
        4,
        phrase("messages whose charge is in another state than they are"),
        f"""
        SELECT m.id FROM messages m JOIN {HEADS} h ON h.message_id = m.id AND h.quantity >= 0
        WHERE h.state <> 'refunded' AND h.state <> CASE m.state WHEN 'delivered' THEN 'billed'
            WHEN 'failed' THEN 'failed' WHEN 'expired' THEN 'expired' ELSE 'pending' END
        """,
    ),
    Check(
        4,
        phrase("messages whose state is not what their reports say"),
        f"""
        SELECT id FROM messages m, LATERAL (SELECT
            EXISTS ({_ITS_REPORTS} AND r.status = 'delivered') AS delivered,
            EXISTS ({_ITS_REPORTS} AND r.status = 'failed') AS failed) AS said
        WHERE sent_at IS NOT NULL AND CASE
            WHEN delivered AND failed THEN state NOT IN ('delivered', 'failed')
            WHEN delivered THEN state <> 'delivered' AND coalesce(awaited_parts, 0) <= (
                SELECT count(DISTINCT gateway_id) FROM delivery_reports
                WHERE message_id = m.id AND status = 'delivered')
            WHEN failed THEN state <> 'failed' AND (state <> 'cancelled' OR price_cents > 0)
            ELSE state = 'delivered'
                AND NOT EXISTS (SELECT FROM ledger_notes WHERE message_id = m.id) END
        """,
    ),
    Check(
        4,
        phrase("charges refunded for more than was billed"),
        """
        SELECT message_id FROM ledger_entries WHERE state = 'refunded'
        GROUP BY message_id HAVING sum(refund_cents) > min(price_cents)
        """,
    ),
    Check(
        4,
        phrase("append-only tables that are no longer protected"),
        """
        SELECT name FROM unnest('{ledger_entries,subscription_events,catalogue_revisions}'::text[])
            AS name
        WHERE NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = name::regclass
                          AND tgname = 'append_only' AND tgenabled <> 'D')
        """,
        is_by_message=False,
    ),
    Check(
        5,
        phrase("charges without their message"),
        """
        SELECT message_id FROM ledger_entries e WHERE CASE billing_type
            WHEN 'mo' THEN NOT EXISTS (SELECT FROM inbound_messages i
                WHERE i.id = e.message_id AND i.subscriber_id = e.subscriber_id)
            ELSE NOT EXISTS (SELECT FROM messages m
                WHERE m.id = e.message_id AND m.subscriber_id = e.subscriber_id) END
        """,
    ),
    Check(
        5,
        phrase("billed messages without the delivery report or note that billed them"),
        """
        SELECT message_id FROM ledger_entries e WHERE state = 'billed' AND billing_type <> 'mo'
            AND quantity > 0
            AND NOT EXISTS (SELECT FROM delivery_reports r WHERE r.id = e.delivery_report_id
                            AND r.message_id = e.message_id AND r.status = 'delivered')
            AND NOT EXISTS (SELECT FROM ledger_notes n
                            WHERE (n.message_id, n.step) = (e.message_id, e.step))
        """,
    ),
    Check(
        5,
        phrase("subscriptions without the message or import that asked for them"),
        """
        SELECT id FROM subscriptions s WHERE NOT EXISTS (
            SELECT FROM inbound_messages i WHERE i.id = s.id AND i.subscriber_id = s.subscriber_id)
            AND NOT EXISTS (SELECT FROM imported_consents WHERE subscription_id = s.id)
        """,
    ),
    # A part has failed unless the gateway dates a delivery of it after every failure.
    Check(
        4,
        phrase("messages whose disagreeing reports were not settled by the gateway's timestamps"),
        """
        SELECT m.id FROM messages m JOIN (
            SELECT message_id, coalesce(array_agg(DISTINCT gateway_id)
                FILTER (WHERE gateway_id IS NOT NULL), '{NULL}') AS ids
            FROM delivery_reports WHERE status <> 'pending'
            GROUP BY message_id HAVING min(status) <> max(status)) disputed ON message_id = m.id
        WHERE m.state IN ('delivered', 'failed') AND (m.state = 'failed') <> EXISTS (
            SELECT FROM unnest(ids) AS part JOIN delivery_reports failure
                ON failure.message_id = m.id AND failure.status = 'failed'
                AND coalesce(failure.gateway_id = part, true)
            WHERE NOT EXISTS (
                SELECT FROM delivery_reports r WHERE r.message_id = m.id AND r.status = 'delivered'
                    AND coalesce(r.gateway_id = part, true)
                    AND r.reported_at > failure.reported_at))
        """,
    ),
    Check(
        5,
        phrase("charges whose raw callback is blank"),
        f"""
        SELECT e.message_id FROM ledger_entries e
        JOIN delivery_reports r ON r.id = e.delivery_report_id
        WHERE r.raw = '' AND {_is_kept("delivery_reports", "r")}
        UNION ALL
        SELECT e.message_id FROM inbound_messages i
        JOIN ledger_entries e ON e.step = 0 AND e.message_id IN (i.id, i.reply_id)
        WHERE i.raw = '' AND {_is_kept("inbound_messages", "i")}
        UNION ALL
        SELECT i.id FROM inbound_messages i JOIN subscription_events joined ON message_id = i.id
        JOIN subscriptions e ON e.id = joined.subscription_id AND e.price_cents > 0
        WHERE i.raw = '' AND joined.event = 'joined' AND {_is_kept("inbound_messages", "i")}
        """,
    ),
)
