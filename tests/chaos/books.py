"""What the engine has stored, read with plain SQL and named as the handsets know it."""

from collections import Counter
from contextlib import asynccontextmanager
from datetime import datetime

import asyncpg
from msgspec import Struct

# A row for each number, with its lines and the ids in its final reports.
_PAGES = """
    WITH sums AS (
        SELECT message_id AS id,
            coalesce(sum(quantity * price_cents) FILTER (WHERE state = 'billed'), 0) AS billed,
            coalesce(sum(quantity * price_cents) FILTER (WHERE state IN ('pending', 'expired')), 0)
                AS open
        FROM ledger_entries GROUP BY 1
    ), named AS (
        SELECT id, subscriber_id, 'text' AS kind, gateway_id AS name, NULL AS state,
               received_at AS made_at, NULL::timestamptz AS sent_at, NULL AS reference
        FROM inbound_messages
        UNION ALL
        SELECT m.id, m.subscriber_id, 'reply', i.gateway_id, m.state, created_at, m.sent_at, NULL
        FROM inbound_messages i JOIN messages m ON m.id = i.reply_id
        UNION ALL
        SELECT m.id, subscriber_id, 'push', p.text,
               -- One that expired in doubt is still in doubt: it may never have been sent.
               CASE WHEN m.state = 'expired' AND m.reason = 'in_doubt' THEN m.reason
                    ELSE m.state END,
               m.created_at, sent_at, reference
        FROM messages m JOIN pushes p ON p.id = m.push_id
    ), lines AS (
        SELECT coalesce(msisdn, '') AS msisdn, array_agg((
            kind, name, whole.id, coalesce(billed, 0), coalesce(open, 0), state, made_at, sent_at,
            reference)) AS lines
        FROM named FULL JOIN sums USING (id) AS whole
        LEFT JOIN subscribers s ON s.id = subscriber_id
        GROUP BY 1
    ), reported AS (
        SELECT coalesce(msisdn, '') AS msisdn, array_agg(gateway_id) AS ids FROM delivery_reports
        WHERE status <> 'pending' GROUP BY 1
    )
    SELECT msisdn, lines, ids FROM lines FULL JOIN reported USING (msisdn)
"""
# After a crash or a failover the planner may take these tables for empty.
_WHOLE_TABLES = "SET work_mem = '256MB'; SET enable_nestloop = off; SET jit = off"

_ENDINGS = "SELECT state, reason, count(*) FROM messages WHERE kind = 'push' GROUP BY 1, 2"
_EVENTS = "SELECT 'evt_' || replace(event_id::text, '-', '') FROM webhook_deliveries"
# After a failover, the standby's own copy of a push may be there beside the one that went. That is
# no second push, if it was cancelled before it sent anything.
_PUSHES = """
    SELECT text FROM (
        SELECT text, counts, row_number() OVER (PARTITION BY text ORDER BY counts DESC) AS place
        FROM pushes p, LATERAL (SELECT state <> 'cancelled' OR EXISTS (
            SELECT FROM messages WHERE push_id = p.id AND sent_at IS NOT NULL) AS counts) c) ranked
    WHERE counts OR place = 1
"""
_LOST_PUSHES = "SELECT substring(subject FROM '“(.*)”') FROM flags WHERE kind = 'lost_push'"
_PAST_LIMIT = "SELECT message_id FROM flags WHERE kind = 'over_limit' AND resolved_at IS NULL"


class Line(Struct, gc=False):
    """A text or a message, and its charge."""

    id: int
    billed_cents: int = 0
    open_cents: int = 0  # reserved, and neither billed nor failed
    state: str | None = None
    made_at: datetime | None = None  # when a text was decided, or a pushed message was queued
    claimed_at: datetime | None = None
    reference: str | None = None  # of the call that a pushed message was claimed for


class Page(Struct):
    """One number's."""

    lines: dict = {}  # lists, by kind and name: a text's id, or a push's text
    reported: set = set()  # the gateway's ids of messages with a final report


class Books(Struct, kw_only=True):
    """All but the pages, of which there are too many to hold at once."""

    pushes: Counter  # their texts
    endings: Counter  # of pushed messages, by state and reason
    events: set  # the ids of the webhook's events
    lost_pushes: set  # the texts of those that are flagged as lost
    past_limit: set  # the ids of the charges that are flagged for refund, as past the limit


@asynccontextmanager
async def _connected(url):
    sql = await asyncpg.connect(url)
    try:
        await sql.execute(_WHOLE_TABLES)
        yield sql
    finally:
        await sql.close()


async def read(url):
    async with _connected(url) as sql:

        async def column(query):
            return [row[0] for row in await sql.fetch(query)]

        return Books(
            pushes=Counter(await column(_PUSHES)),
            endings=Counter({(state, why): n for state, why, n in await sql.fetch(_ENDINGS)}),
            events=set(await column(_EVENTS)),
            lost_pushes=set(await column(_LOST_PUSHES)),
            past_limit=set(await column(_PAST_LIMIT)),
        )


async def pages(url):
    """Each number with its page. Charges that belong to no number are under an empty one."""
    async with _connected(url) as sql, sql.transaction():
        async for msisdn, rows, reported in sql.cursor(_PAGES):
            page = Page({}, set(reported or ()))
            for kind, name, *rest in rows or ():
                page.lines.setdefault((kind, name), []).append(Line(*rest))
            yield msisdn, page
