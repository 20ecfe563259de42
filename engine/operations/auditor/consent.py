"""Promise 2: nobody is pushed to without consent."""

from engine.errors import phrase
from engine.operations.auditor.check import (
    BLOCKS,
    SENT_PUSHES,
    SKEW,
    Check,
    is_not_flagged,
    says_ok,
    since_version_1,
)

_ITS_EVENTS = "FROM subscription_events e WHERE e.subscription_id = m.subscription_id"
_EARLIER = f"e.at < m.sent_at - {SKEW}"

# Every STOP that was recorded, and every text that plainly was one, whatever was made of it.
_STOPS = f"""(
    SELECT t.subscriber_id, t.shortcode, t.channel, least(t.sent_at, heard_at) AS sent_at, heard_at,
           t.recorded_at IS NOT NULL AS is_new
    FROM stops t LEFT JOIN inbound_messages i ON i.id = t.message_id,
        coalesce(t.recorded_at, i.received_at, t.sent_at) AS heard_at
    UNION ALL
    SELECT i.subscriber_id, i.shortcode, CASE i.outcome WHEN 'stop' THEN i.service ELSE channel END,
           least(i.sent_at, i.received_at), i.received_at, true
    FROM inbound_messages i LEFT JOIN then_stop_texts plain ON (plain.revision, plain.shortcode,
        plain.text) = (i.revision, i.shortcode, lower(btrim(left(i.text, 130), ' .!')))
    WHERE {since_version_1("message", "i.id")} AND (i.outcome = 'stop' OR plain.text IS NOT NULL)
        AND i.outcome NOT IN ('not_a_person', 'repeat')
        AND NOT EXISTS (SELECT FROM stops WHERE message_id = i.id))
"""

# A STOP `t`, and a message `m` of a subscription `s` that it covers.
_COVERED = f"""
    FROM {_STOPS} t JOIN subscriptions s ON s.subscriber_id = t.subscriber_id
        AND coalesce(t.channel = s.channel, t.shortcode IN (s.shortcode, '*'))
    JOIN messages m ON m.subscriber_id = s.subscriber_id AND m.subscription_id = s.id
"""

_JOINED_SINCE = """
    SELECT FROM subscription_events e LEFT JOIN inbound_messages i ON i.id = e.message_id
    WHERE e.subscription_id = s.id AND e.event = 'joined' AND coalesce(i.sent_at, e.at) >= t.sent_at
"""

_WAS_BILLED_LATELY = f"""EXISTS (
    SELECT FROM ledger_entries WHERE message_id = m.id AND state = 'billed'
        AND {since_version_1("entry", "id")})
"""

# Each pushed message with the join that it went under, and its channel as it was then.
_UNDER_TERMS = f"""
    SELECT m.id, m.subscriber_id, m.subscription_id, m.sent_at, m.price_cents, c.name, zone,
           joined.at AS joined_at, (joined.terms->>'term_days')::int AS term_days,
           c.reconfirm_after_messages,
           least(c.max_per_day, (joined.terms->>'max_per_day')::int) AS max_per_day,
           least(c.max_per_week, (joined.terms->>'max_per_week')::int) AS max_per_week,
           least(c.max_per_month, (joined.terms->>'max_per_month')::int) AS max_per_month
    FROM messages m JOIN pushes p ON p.id = m.push_id
    JOIN then_services c ON (c.revision, c.name) = (m.revision, p.channel) AND c.is_channel
    JOIN then_settings settings ON settings.revision = m.revision, LATERAL (
        SELECT at, terms {_ITS_EVENTS} AND event = 'joined' AND {_EARLIER}
        ORDER BY id + 0 DESC LIMIT 1) joined
    WHERE m.sent_at IS NOT NULL AND m.state <> 'failed'
"""

# One that had been reported as failed was not counted when the next ones were sent.
_COUNTED = """
    NOT EXISTS (SELECT FROM delivery_reports WHERE message_id = m.id AND status = 'failed')
    AND NOT EXISTS (SELECT FROM ledger_entries WHERE message_id = m.id AND state = 'failed')
"""


def _nth_of(period: str) -> str:
    return f"""row_number() OVER (
        PARTITION BY subscriber_id, name, zone, date_trunc('{period}', sent_at AT TIME ZONE zone)
        ORDER BY sent_at, id)
    """


CHECKS = (
    Check(
        2,
        phrase("pushed messages sent inside the activation window, or with no join before them"),
        f"""
        SELECT id {SENT_PUSHES} AND NOT coalesce((
            SELECT bool_and(e.active_from <= m.sent_at) AND bool_or(e.event = 'joined')
            {_ITS_EVENTS} AND {_EARLIER}), false)
        """,
    ),
    Check(
        2,
        phrase("pushed messages sent after the subscription had ended"),
        f"""
        SELECT id {SENT_PUSHES}
            AND EXISTS (SELECT {_ITS_EVENTS} AND e.state = 'ended' AND {_EARLIER})
        """,
    ),
    Check(
        2,
        phrase("pushed messages sent while an OK was awaited"),
        f"""
        SELECT id {SENT_PUSHES} AND 'awaiting_confirmation' = (
            SELECT e.state {_ITS_EVENTS} AND {_EARLIER} ORDER BY e.id + 0 DESC LIMIT 1)
        """,
    ),
    Check(
        2,
        phrase("pushed messages above the agreed price"),
        f"""
        SELECT id {SENT_PUSHES} AND price_cents > (
            SELECT (e.terms->>'price_cents')::int {_ITS_EVENTS} AND {_EARLIER}
            ORDER BY e.id + 0 DESC LIMIT 1)
        """,
    ),
    Check(
        2,
        phrase("messages billed after STOP and not flagged for refund"),
        """
        SELECT m.id FROM messages m JOIN subscriptions s ON s.id = m.subscription_id
        WHERE m.state = 'delivered' AND m.price_cents > 0 AND m.settled_at >= s.withdrawn_at
            AND NOT EXISTS (SELECT FROM flags f WHERE f.message_id = m.id
                            AND f.kind = 'billed_after_stop')
            AND NOT EXISTS (SELECT FROM ledger_entries WHERE message_id = m.id AND refund_cents > 0)
        """,
    ),
    Check(
        2,
        phrase("pushed messages sent after a STOP, with no later consent"),
        f"""
        SELECT m.id {_COVERED} WHERE m.kind = 'push' AND m.sent_at > t.heard_at + {SKEW}
            AND NOT EXISTS ({_JOINED_SINCE} AND e.at BETWEEN t.heard_at - {SKEW} AND m.sent_at)
        """,
    ),
    Check(
        2,
        phrase(
            "messages billed after a STOP was sent, a block or an erasure, "
            "and not flagged for refund"
        ),
        f"""
        SELECT id FROM (
            SELECT m.id {_COVERED} WHERE m.state = 'delivered' AND m.price_cents > 0
                AND m.settled_at > t.sent_at + {SKEW} AND (t.is_new OR {_WAS_BILLED_LATELY})
                AND NOT EXISTS ({_JOINED_SINCE} AND least(i.sent_at, e.at) <= m.sent_at)
            UNION ALL
            SELECT m.id FROM (
                SELECT subscriber_id, blocked_at FROM {BLOCKS} b UNION ALL
                SELECT substring(subject FROM '\\d+')::bigint, at FROM audit_log
                WHERE action = 'erased') gone (subscriber_id, at)
            JOIN messages m USING (subscriber_id)
            WHERE m.state = 'delivered' AND m.price_cents > 0 AND m.sent_at < gone.at
                AND m.settled_at > gone.at + {SKEW} AND {_WAS_BILLED_LATELY}) billed
        WHERE {is_not_flagged("billed.id", "'billed_after_stop'")}
        """,
    ),
    Check(
        2,
        phrase(
            "subscriptions at a price that their channel did not have, "
            "or without the OK that it asked"
        ),
        f"""
        SELECT s.id FROM subscription_events e JOIN subscriptions s ON s.id = e.subscription_id
        LEFT JOIN then_services shown ON shown.is_channel AND shown.name = s.channel
            AND shown.revision = (e.terms->>'revision')::int
        LEFT JOIN inbound_messages i ON i.id = e.message_id
        LEFT JOIN then_services c ON (c.revision, c.name) = (i.revision, s.channel) AND c.is_channel
        WHERE e.event = 'joined' AND ((e.terms->>'price_cents')::int > shown.price_cents
            OR (c.confirm AND NOT ({says_ok("i.text")} AND EXISTS (
                SELECT FROM (
                    SELECT received_at FROM inbound_messages q
                    WHERE q.subscriber_id = s.subscriber_id AND q.id < i.id
                        AND q.service = s.channel AND q.outcome = 'asked_to_confirm'
                    UNION ALL SELECT at FROM subscription_events
                    WHERE subscription_id = s.id AND event = 'reconfirmation_due') asked (at)
                WHERE asked.at <= coalesce(i.sent_at, i.received_at) + {SKEW}
                    OR NOT {since_version_1("event", "e.id")}))))
        """,
    ),
    Check(
        2,
        phrase("subscriptions imported on a consent that is older than their last ending"),
        f"""
        SELECT s.id FROM imported_consents listed JOIN subscriptions s ON s.id = subscription_id
        JOIN subscription_events e ON e.subscription_id = s.id AND e.event = 'joined'
            AND e.message_id IS NULL AND {since_version_1("event", "e.id")}
        JOIN (
            -- Its names until then: a join word on a shortcode is one service.
            SELECT c.revision, c.name, array_agg(DISTINCT was.name) AS names
            FROM then_services c JOIN then_services was ON was.is_channel AND c.is_channel
                AND was.revision <= c.revision AND was.shortcode = c.shortcode
                AND was.words && c.words
            WHERE c.name IN (SELECT channel FROM imports) GROUP BY 1, 2
        ) service ON (service.revision, service.name) = ((e.terms->>'revision')::int, s.channel)
        JOIN then_settings settings ON settings.revision = service.revision
        WHERE (consented_on::timestamp AT TIME ZONE settings.zone) + {SKEW} <= greatest(
            (SELECT max(sent_at) FROM stops t WHERE t.subscriber_id = s.subscriber_id
                AND coalesce(recorded_at, sent_at) < e.at
                AND coalesce(t.channel = ANY(names), t.shortcode IN (s.shortcode, '*'))),
            (SELECT max(ended_at) FROM subscriptions was WHERE was.subscriber_id = s.subscriber_id
                AND was.id < s.id AND was.channel = ANY(names) AND was.ended_at <= e.at),
            (SELECT erased_at FROM erasures WHERE erased_at <= e.at AND digest = (
                SELECT number_digest(msisdn) FROM subscribers WHERE id = s.subscriber_id)))
        """,
    ),
    Check(
        2,
        phrase("pushed messages past a cap, a term or a due reconfirmation"),
        f"""
        SELECT id FROM (
            SELECT *, {_nth_of("day")} AS of_day, {_nth_of("week")} AS of_week,
                   {_nth_of("month")} AS of_month,
                   count(*) FILTER (WHERE price_cents > 0) OVER (
                       PARTITION BY subscription_id, joined_at ORDER BY sent_at, id) AS of_join
            FROM ({_UNDER_TERMS} AND {_COUNTED}) sent) counted
        WHERE of_day > max_per_day OR of_week > max_per_week OR of_month > max_per_month
            OR (price_cents > 0 AND of_join > reconfirm_after_messages)
            OR sent_at > joined_at + term_days * interval '24 hours' + {SKEW}
        """,
    ),
    # Each reservation that still stands, against the limits of its day and what was spent by then.
    # One that is written back after a failover comes later than it was decided, and is flagged.
    Check(
        2,
        phrase("charges that we decided past a spending limit"),
        f"""
        SELECT e.message_id FROM (
            SELECT *, sum(quantity * price_cents) FILTER (WHERE state NOT IN ('failed', 'refunded'))
                OVER (PARTITION BY subscriber_id, limit_month ORDER BY id) AS month_cents,
                sum(quantity * price_cents) FILTER (WHERE state NOT IN ('failed', 'refunded'))
                OVER (PARTITION BY subscriber_id, limit_day ORDER BY id) AS day_cents
            FROM ledger_entries) e
        JOIN messages m ON m.id = e.message_id AND m.sent_at = e.occurred_at
        JOIN then_settings l ON l.revision = m.revision
        WHERE e.state = 'pending' AND e.quantity > 0 AND (
            e.price_cents > l.per_charge OR e.month_cents > l.per_month OR e.day_cents > l.per_day)
            AND (({is_not_flagged("e.message_id", "'over_limit'")})
                OR NOT EXISTS (SELECT FROM failovers WHERE noticed_at > e.occurred_at - {SKEW}))
        """,
    ),
)
