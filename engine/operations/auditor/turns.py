"""Promises 1 and 2, for what goes by a subscriber's own clock."""

from engine.errors import phrase
from engine.operations.auditor.check import SKEW, Check, is_not_flagged

# Each month's or step's message that was sent, with its channel and its zone as they were then.
_TURNS = """(
    SELECT m.id, m.subscriber_id, m.subscription_id, m.sent_at, m.state, m.price_cents, p.channel,
           p.month, p.step, c.monthly_retries, c.series_every_days, zone
    FROM pushes p JOIN messages m ON m.push_id = p.id
    JOIN then_services c ON (c.revision, c.name) = (m.revision, p.channel) AND c.is_channel
    JOIN then_settings settings ON settings.revision = m.revision
    WHERE coalesce(p.month::text, p.step::text) IS NOT NULL AND m.sent_at IS NOT NULL)
"""

CHECKS = (
    Check(
        1,
        phrase("months and steps that were sent again, though an earlier try may have charged"),
        f"""
        SELECT id FROM (
            SELECT *, lag(id) OVER tries AS earlier_id, row_number() OVER tries - 1 AS retry
            FROM {_TURNS} t WHERE price_cents > 0 WINDOW tries AS (
                PARTITION BY subscriber_id, channel, month, step,
                    CASE WHEN step > 0 THEN subscription_id END
                ORDER BY sent_at, id)) t
        WHERE retry > 0 AND (step > 0 OR retry > monthly_retries OR NOT EXISTS (
            SELECT FROM every_entry WHERE message_id = earlier_id AND state = 'failed'
                AND reason = 'billing_error' AND recorded_at <= t.sent_at + {SKEW}))
        """,
    ),
    Check(
        1,
        phrase("months that were billed twice, and are not flagged for refund"),
        f"""
        SELECT max(id) FROM {_TURNS} t
        WHERE month IS NOT NULL AND state = 'delivered' AND price_cents > 0
            AND {is_not_flagged("t.id", "'not_served'")}
        GROUP BY subscriber_id, channel, month HAVING count(*) > 1
        """,
    ),
    Check(
        2,
        phrase("months and steps that were sent before their day"),
        f"""
        SELECT t.id FROM {_TURNS} t JOIN subscriptions s ON s.id = t.subscription_id,
            LATERAL (SELECT (s.started_at AT TIME ZONE zone)::date) AS joined (day)
        WHERE (t.sent_at + interval '1 day') AT TIME ZONE zone < coalesce(
            joined.day + age(t.month, date_trunc('month', joined.day::timestamp)),
            joined.day + (t.step - 1) * series_every_days)
        """,
    ),
    Check(
        2,
        phrase("paid messages that were monthly without consent, or were not the agreed month's"),
        f"""
        SELECT m.id FROM pushes p JOIN messages m ON m.push_id = p.id
        WHERE m.price_cents > 0 AND m.sent_at IS NOT NULL
            AND (p.month IS NOT NULL OR p.channel IN (
                SELECT name FROM then_services WHERE is_channel AND monthly_text <> ''))
            AND (p.month IS NOT NULL) <> (
                SELECT coalesce((terms->>'is_monthly')::bool, false) FROM subscription_events e
                WHERE e.subscription_id = m.subscription_id AND e.event = 'joined'
                    AND e.at < m.sent_at - {SKEW}
                ORDER BY e.id + 0 DESC LIMIT 1)
        """,
    ),
    Check(
        2,
        phrase("months that were sent after a wish to skip them, and are not flagged for refund"),
        f"""
        SELECT t.id FROM {_TURNS} t JOIN skips ON skips.subscription_id = t.subscription_id
        WHERE t.month <= skips.month AND t.sent_at > skips.asked_at + {SKEW}
            AND t.price_cents > 0 AND t.state <> 'failed'
            AND {is_not_flagged("t.id", "'billed_after_stop'")}
        """,
    ),
)
