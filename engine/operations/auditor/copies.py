"""The running totals and the ledger's daily sums, against the entries that they are copies of."""

from engine.errors import phrase
from engine.operations.auditor.check import Check

_KEYS = """
    posting_day, day, shortcode, service, mobile_operator, billing_type, price_cents,
    vat_basis_points, state, reason, posting_month, adjusts_month
"""
_COUNTS = "state NOT IN ('failed', 'refunded')"

# These read `every_entry` and `checked_days`, which `scope.py` defines.
CHECKS = (
    Check(
        4,
        phrase("days whose sums for reports differ from their entries"),
        f"""
        SELECT posting_day FROM (
            SELECT {_KEYS}, quantity, coalesce(refund_cents, quantity * price_cents) AS cents
            FROM every_entry, checked_days WHERE posting_day BETWEEN first_day AND last_day
            UNION ALL
            SELECT {_KEYS}, -quantity, -cents
            FROM ledger_sums, checked_days WHERE posting_day BETWEEN first_day AND last_day
        ) difference
        GROUP BY {_KEYS} HAVING sum(quantity) <> 0 OR sum(cents) <> 0
        """,
        is_by_message=False,
    ),
    # The figures are of one day and its month, and nothing may have been spent on a later day.
    Check(
        2,
        phrase("subscribers whose running total of spending differs from their entries"),
        f"""
        SELECT s.id FROM subscribers s, checked_days, LATERAL (
            SELECT coalesce(sum(cents) FILTER (WHERE limit_day = s.spent_day), 0) AS of_day,
                   coalesce(sum(cents) FILTER (WHERE limit_day <= s.spent_day), 0) AS of_month,
                   count(*) FILTER (WHERE limit_day > s.spent_day) AS later
            FROM (
                SELECT limit_day, sum(quantity * price_cents) AS cents FROM every_entry
                WHERE subscriber_id = s.id AND {_COUNTS}
                    AND limit_month >= date_trunc('month', s.spent_day::timestamp)::date
                GROUP BY limit_day HAVING sum(quantity * price_cents) <> 0) days) spent
        WHERE s.spent_day BETWEEN first_day AND last_day
            AND (s.day_cents, s.month_cents, 0) <> (of_day, of_month, later)
        """,
        is_by_message=False,
    ),
    Check(
        2,
        phrase("subscriptions whose running total of charges differs from their entries"),
        f"""
        SELECT s.id FROM subscriptions s LEFT JOIN (
            SELECT m.subscription_id, sum(e.quantity * e.price_cents) AS cents
            FROM ledger_entries e JOIN messages m ON m.id = e.message_id
            WHERE e.billing_type = 'push' AND e.{_COUNTS} GROUP BY 1) c ON c.subscription_id = s.id
        WHERE s.state <> 'ended' AND s.charged_cents <> coalesce(cents, 0)
        """,
        needs_all_months=True,
    ),
)
