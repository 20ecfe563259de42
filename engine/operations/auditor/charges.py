"""Promise 1: nobody is charged twice, or by accident."""

from engine.errors import phrase
from engine.operations.auditor.check import (
    BLOCKS,
    HEADS,
    SENT_PUSHES,
    SKEW,
    Check,
    is_not_flagged,
    says_ok,
    since_version_1,
)

# A paid reply `m`, the text `i` that it answers, and its keyword `k` as the catalogue had it then.
_PURCHASES = """
    FROM messages m JOIN inbound_messages i ON i.reply_id = m.id AND m.price_cents > 0
    LEFT JOIN then_services k ON (k.revision, k.name) = (i.revision, i.service) AND NOT k.is_channel
"""

CHECKS = (
    Check(
        1,
        phrase("messages whose ledger entries do not form one chain"),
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
    Check(
        1,
        phrase("messages charged at another price than they were sent at"),
        f"""
        SELECT m.id FROM messages m LEFT JOIN {HEADS} h ON h.message_id = m.id AND h.quantity >= 0
        WHERE m.price_cents <> coalesce(h.price_cents, 0)
        """,
    ),
    Check(
        1,
        phrase("paid replies that no one purchase asked for"),
        """
        SELECT m.id FROM messages m LEFT JOIN inbound_messages i
            ON i.reply_id = m.id AND i.outcome = 'keyword' AND i.billing = 'mt'
        WHERE m.kind = 'reply' AND m.price_cents > 0 GROUP BY m.id HAVING count(i.id) <> 1
        """,
    ),
    Check(
        1,
        phrase("incoming messages that were decided twice"),
        """
        SELECT max(id) FROM inbound_messages WHERE gateway_id IS NOT NULL
        GROUP BY gateway, gateway_id HAVING count(*) FILTER (WHERE outcome = 'keyword') > 1
        """,
    ),
    Check(
        1,
        phrase("pushes sent twice to one subscriber"),
        f"SELECT max(id) {SENT_PUSHES} GROUP BY push_id, subscriber_id HAVING count(*) > 1",
    ),
    Check(
        1,
        phrase("charges above the price that the catalogue had for them"),
        f"""
        SELECT m.id {_PURCHASES} WHERE m.price_cents > coalesce(k.price_cents, 0)
        UNION ALL
        SELECT m.id FROM messages m JOIN pushes p ON p.id = m.push_id LEFT JOIN then_services c
            ON (c.revision, c.name) = (m.revision, p.channel) AND c.is_channel
        WHERE m.price_cents > least(p.price_cents, coalesce(c.price_cents, 0))
        UNION ALL
        SELECT i.id FROM ledger_entries e JOIN inbound_messages i ON i.id = e.message_id
        LEFT JOIN then_shortcodes s ON (s.revision, s.shortcode) = (i.revision, i.shortcode)
        WHERE e.billing_type = 'mo' AND e.price_cents <> coalesce(s.price_cents, 0)
        """,
    ),
    Check(
        1,
        phrase("purchases and joins at a price that was raised after they were sent"),
        f"""
        SELECT i.id FROM inbound_messages i
        JOIN catalogue_revisions applied ON applied.revision = i.revision
            AND i.sent_at BETWEEN applied.applied_at - interval '6 days'
                AND applied.applied_at - {SKEW}
        JOIN then_services now ON (now.revision, now.name) = (i.revision, i.service)
            AND now.is_channel = (i.outcome = 'join')
        JOIN then_services shown ON (shown.name, shown.is_channel, shown.shortcode, shown.words)
            = (now.name, now.is_channel, now.shortcode, now.words)
        WHERE {since_version_1("message", "i.id")} AND i.outcome IN ('keyword', 'join')
            AND NOT {says_ok("i.text")}
            AND shown.revision = ALL (
                SELECT (SELECT max(revision) FROM catalogue_revisions WHERE applied_at <= at)
                FROM unnest(ARRAY[i.sent_at, i.sent_at + {SKEW}]) AS at)
            AND shown.price_cents < greatest(
                (SELECT price_cents FROM messages WHERE id = i.reply_id),
                (SELECT max((terms->>'price_cents')::int) FROM subscription_events e
                 JOIN subscriptions s ON s.id = e.subscription_id
                 WHERE s.subscriber_id = i.subscriber_id AND e.message_id = i.id))
        """,
    ),
    Check(
        1,
        phrase("purchases without the OK that they needed"),
        f"""
        SELECT m.id {_PURCHASES} WHERE m.price_cents > k.needs_ok_above
            AND NOT ({says_ok("i.text")} AND EXISTS (
                SELECT FROM inbound_messages q JOIN then_services asked
                    ON (asked.revision, asked.name) = (q.revision, q.service)
                    AND NOT asked.is_channel
                WHERE q.subscriber_id = i.subscriber_id AND q.service = i.service AND q.id < i.id
                    AND q.outcome = 'asked_to_confirm' AND asked.price_cents >= m.price_cents
                    AND q.received_at + asked.confirm_minutes * interval '1 minute' + {SKEW}
                        > i.received_at
                    AND NOT EXISTS (
                        SELECT FROM inbound_messages used WHERE used.subscriber_id = i.subscriber_id
                            AND used.id > q.id AND used.id < i.id AND used.service = i.service
                            AND used.outcome = 'keyword' AND used.text ~* 'ok\\W*$')))
        """,
    ),
    Check(
        1,
        phrase("charges to a number that was blocked"),
        f"""
        SELECT m.id FROM {BLOCKS} b JOIN messages m USING (subscriber_id)
        WHERE m.price_cents > 0 AND m.sent_at > b.blocked_at + {SKEW}
            AND m.sent_at < b.lifted_at - {SKEW}
        """,
    ),
    Check(
        1,
        phrase("charges to a sender that is not a person, or for our own text sent back"),
        f"""
        SELECT message_id FROM ledger_entries e JOIN subscribers s ON s.id = e.subscriber_id
        WHERE {since_version_1("message", "e.message_id")} AND billing_type <> 'push'
            AND s.msisdn !~ '^[0-9]{{7}}'
        UNION ALL
        SELECT m.id FROM messages m JOIN inbound_messages i ON i.reply_id = m.id
        WHERE {since_version_1("message", "i.id")} AND m.price_cents > 0
            AND i.text ~ '\\w\\W+\\w+\\W+\\w' AND EXISTS (
                SELECT FROM (
                    SELECT id, text, created_at FROM messages
                    WHERE subscriber_id = i.subscriber_id AND id + 0 < i.id
                    ORDER BY id + 0 DESC LIMIT 1
                ) ours JOIN inbound_messages first
                    ON first.subscriber_id = i.subscriber_id AND first.reply_id = ours.id
                WHERE ours.text = i.text AND ours.created_at < i.received_at
                    AND length(ours.text) > length(first.text) + 5)
        """,
    ),
    Check(
        1,
        phrase("MO-billed messages that bought nothing, and are not flagged for refund"),
        f"""
        SELECT i.id FROM inbound_messages i
        WHERE i.billing = 'mo' AND {since_version_1("message", "i.id")}
            AND EXISTS (SELECT FROM ledger_entries WHERE message_id = i.id)
            AND (i.outcome IN (
                'stop', 'help', 'unknown_option', 'error', 'blocked', 'closed', 'over_cap', 'skip'
            ) OR EXISTS (
                SELECT FROM {BLOCKS} b WHERE b.subscriber_id = i.subscriber_id
                    AND i.received_at > b.blocked_at + {SKEW}
                    AND i.received_at < b.lifted_at - {SKEW}))
            AND {is_not_flagged("i.id", "'not_served', 'over_limit'")}
        """,
    ),
)
