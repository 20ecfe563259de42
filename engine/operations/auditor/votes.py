"""Promises 1 and 5, for keywords that have hours, caps and rounds."""

from engine.errors import phrase
from engine.operations.auditor.check import SKEW, Check, since_version_1

_ORDERS = f"""(
    SELECT id, subscriber_id, service, revision, least(sent_at, received_at) AS at
    FROM inbound_messages WHERE outcome = 'keyword' AND {since_version_1("message", "id")}
        AND service IN (
            SELECT keyword FROM keyword_events UNION SELECT name FROM then_services
            WHERE coalesce(opens_at, closes_at) IS NOT NULL OR max_per_subscriber > 0))
"""

# Whether the keyword `k` was open at the moment `t.at`: by the last thing that had happened to it.
_WAS_OPEN = """
    coalesce((
        SELECT is_open FROM (
            SELECT at, id, kind = 'opened' AS is_open FROM keyword_events
            WHERE keyword = k.name AND kind IN ('opened', 'closed')
            UNION ALL VALUES (k.opens_at, 0, true), (k.closes_at, 0, false)) happened
        WHERE happened.at <= t.at ORDER BY happened.at DESC, id DESC LIMIT 1), k.opens_at IS NULL)
"""


def _round_of(keyword: str, at: str) -> str:
    return f"""(
        SELECT 1 + count(*) FROM keyword_events begun
        WHERE begun.keyword = {keyword} AND kind = 'round_begun' AND begun.at <= {at})
    """


CHECKS = (
    Check(
        1,
        phrase("orders and votes that were taken while their keyword was closed"),
        f"""
        SELECT o.id FROM {_ORDERS} o WHERE NOT EXISTS (
            SELECT FROM then_services k, unnest(ARRAY[
                o.at, o.at - interval '1 microsecond', o.at - {SKEW}, o.at + {SKEW}]) AS t (at)
            WHERE k.name = o.service AND NOT k.is_channel AND {_WAS_OPEN} AND k.revision IN (
                o.revision,
                (SELECT max(revision) FROM catalogue_revisions WHERE applied_at <= t.at)))
        """,
    ),
    Check(
        1,
        phrase("orders and votes that were taken past their keyword's cap"),
        f"""
        SELECT id FROM (
            SELECT *, row_number() OVER (
                PARTITION BY subscriber_id, service, {_round_of("o.service", "o.at")} ORDER BY id)
            FROM {_ORDERS} o) counted
        JOIN then_services k ON (k.revision, k.name) = (counted.revision, counted.service)
            AND NOT k.is_channel
        WHERE row_number > k.max_per_subscriber
        """,
    ),
    Check(
        5,
        phrase("votes that no text cast, and texts whose vote was not counted"),
        """
        SELECT coalesce(v.message_id, i.id) FROM votes v FULL JOIN (
            SELECT i.id FROM inbound_messages i JOIN then_services k
                ON (k.revision, k.name) = (i.revision, i.service) AND NOT k.is_channel
            WHERE outcome = 'keyword' AND k.is_vote) i ON i.id = v.message_id
        WHERE v.message_id IS NULL OR i.id IS NULL
        """,
    ),
    Check(
        5,
        phrase("frozen rounds whose votes have changed"),
        f"""
        SELECT keyword || ' ' || round FROM frozen_rounds f LEFT JOIN (
            SELECT keyword, {_round_of("v.keyword", "v.cast_at")} AS round, count(*)
            FROM votes v WHERE keyword IN (SELECT keyword FROM frozen_rounds) GROUP BY 1, 2
        ) counted USING (keyword, round)
        WHERE f.votes <> coalesce(counted.count, 0)
        """,
        is_by_message=False,
        needs_all_months=True,
    ),
)
