"""Everything about one subscriber, in order: for a complaint, or for the subscriber."""

from typing import Any

from engine.core import Core
from engine.files.sheets import Sheet
from engine.support import lookups

_THEIRS = "m.subscriber_id = $1"

_TIMELINE = f"""
    SELECT at AT TIME ZONE $2, kind, what, service, message_id, cents, text, raw FROM (
        SELECT received_at, 1, id, 'received', outcome, service, id, NULL::int, text, raw
        FROM inbound_messages m WHERE {_THEIRS}
        UNION ALL
        SELECT at, 2, e.id, 'consent', concat(event, ': ', e.state), channel, message_id,
               (terms->>'price_cents')::int, concat_ws(', ',
                   CASE WHEN e.state = 'ended' THEN end_reason END,
                   CASE WHEN e.message_id IS NULL AND event = 'joined'
                       THEN 'imported; consent on ' || consented_on || ' from ' || source END), NULL
        FROM subscription_events e JOIN subscriptions m ON m.id = e.subscription_id
        LEFT JOIN imported_consents c ON c.subscription_id = m.id WHERE {_THEIRS}
        UNION ALL
        SELECT coalesce(sent_at, m.created_at), 3, m.id, kind, concat_ws(': ', m.state, reason),
               channel, m.id, m.price_cents, coalesce(m.text, p.text), NULL
        FROM messages m LEFT JOIN pushes p ON p.id = m.push_id WHERE {_THEIRS}
        UNION ALL
        SELECT received_at, 5, r.id, 'report', concat_ws(': ', status, r.reason), NULL, m.id, NULL,
               NULL, raw
        FROM delivery_reports r JOIN messages m ON m.id = r.message_id WHERE {_THEIRS}
        UNION ALL
        SELECT recorded_at, CASE WHEN state = 'pending' THEN 4 ELSE 6 END, id, 'charge',
               concat_ws(': ', state, reason), service, message_id,
               coalesce(refund_cents, price_cents), made_by || ': ' || why, NULL
        FROM ledger_entries m LEFT JOIN ledger_notes USING (message_id, step)
        WHERE {_THEIRS} AND quantity >= 0
        UNION ALL
        SELECT asked_at, 7, id, 'refund_request', state, NULL, NULL, asked_cents::int,
               concat_ws('; ', asked_by || ': ' || why, decided_by || ': ' || nullif(answer, '')),
               NULL
        FROM refund_requests m WHERE {_THEIRS}
    ) AS all_of_it (at, rank, id, kind, what, service, message_id, cents, text, raw)
    ORDER BY at, rank, id
"""

_COLUMNS = ["at", "kind", "what", "service", "message_id", "price_cents", "text"]


async def statement(core: Core, number: str, *, with_raw: bool = False) -> Sheet:
    """`with_raw` adds the callbacks as they came, which makes it all the personal data we hold."""
    found = await lookups.subscriber(core, number)
    async with core.database.patient() as sql:
        [(subscriber_id, why)] = await sql.fetch(
            "SELECT id, blocked_why FROM subscribers WHERE msisdn = $1", found.msisdn
        )
        rows = await sql.fetch(_TIMELINE, subscriber_id, core.revision.catalogue.timezone)
    about: dict[str, Any] = {"msisdn": found.msisdn, "timezone": core.revision.catalogue.timezone}
    if not with_raw:
        return Sheet("Subscriber statement", _COLUMNS, [row[:-1] for row in rows], about)
    about |= {"subscriber": found, "blocked_because": why}
    whole = [(*row[:-1], row[-1] and row[-1].decode("latin-1")) for row in rows]
    return Sheet("Personal data", [*_COLUMNS, "raw"], whole, about)
