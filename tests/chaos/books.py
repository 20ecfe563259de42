"""What the engine has stored, read with plain SQL and named as the handsets know it."""

from collections import Counter, defaultdict
from datetime import datetime

import asyncpg
from msgspec import Struct

_CHARGES = """
    WITH sums AS (
        SELECT message_id AS id,
            coalesce(sum(quantity * price_cents) FILTER (WHERE state = 'billed'), 0) AS billed,
            coalesce(sum(quantity * price_cents) FILTER (WHERE state IN ('pending', 'expired')), 0)
                AS open
        FROM ledger_entries GROUP BY 1
    ), named AS (
        SELECT id, subscriber_id, 'text' AS kind, gateway_id AS name, NULL AS state,
               NULL::timestamptz AS sent_at FROM inbound_messages
        UNION ALL
        SELECT m.id, m.subscriber_id, 'reply', i.gateway_id, m.state, m.sent_at
        FROM inbound_messages i JOIN messages m ON m.id = i.reply_id
        UNION ALL
        SELECT m.id, subscriber_id, 'push', p.text, m.state, sent_at
        FROM messages m JOIN pushes p ON p.id = m.push_id
    )
    SELECT msisdn, kind, name, coalesce(billed, 0), coalesce(open, 0), state, sent_at
    FROM named FULL JOIN sums USING (id) LEFT JOIN subscribers s ON s.id = subscriber_id
"""
_REPORTED = "SELECT gateway_id FROM delivery_reports WHERE status <> 'pending'"
_ENDINGS = "SELECT state, reason, count(*) FROM messages WHERE kind = 'push' GROUP BY 1, 2"
_UNSENT = """
    SELECT EXISTS (SELECT FROM messages WHERE state IN ('queued', 'sending'))
        OR EXISTS (SELECT FROM pushes WHERE state IN ('scheduled', 'sending'))
"""


class Line(Struct, gc=False):
    billed_cents: int
    open_cents: int  # reserved, and neither billed nor failed
    state: str | None
    claimed_at: datetime | None


class Books(Struct):
    lines: dict  # by number, then by kind and name: a text's id, or a push's text
    reported: set  # the gateway's ids of messages with a final report
    pushes: Counter  # their texts
    endings: Counter  # of pushed messages, by state and reason


async def read(url):
    sql = await asyncpg.connect(url)
    try:
        lines = defaultdict(lambda: defaultdict(list))
        for msisdn, kind, name, *rest in await sql.fetch(_CHARGES):
            lines[msisdn][kind, name].append(Line(*rest))
        return Books(
            lines,
            {row[0] for row in await sql.fetch(_REPORTED)},
            Counter(row[0] for row in await sql.fetch("SELECT text FROM pushes")),
            Counter({(state, why): count for state, why, count in await sql.fetch(_ENDINGS)}),
        )
    finally:
        await sql.close()


async def has_unsent(url):
    sql = await asyncpg.connect(url)
    try:
        return await sql.fetchval(_UNSENT)
    finally:
        await sql.close()
