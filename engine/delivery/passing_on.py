"""Queueing delivery reports for the scripts that asked for them, in the form that Steam sends.

They wait among the webhooks' events, and so are committed with the report, tried again and
replayed in the same way. `engine.partners.report_sender` makes the calls.
"""

from collections.abc import Collection
from urllib.parse import quote, urlencode

import msgspec
from asyncpg import Record

from engine.core import Topic, Transaction
from engine.database.pool import execute_for
from engine.records.events import FOR_SCRIPTS

# Takes these messages' reports that have not been passed on. A repeat of one is left out.
_TAKE = """
    WITH taken AS (
        UPDATE delivery_reports SET is_passed_on = true
        WHERE message_id = ANY($1) AND is_passed_on IS NULL RETURNING *)
    SELECT r.gateway, r.status, r.reason, r.raw, coalesce(r.reported_at, r.received_at) AS at,
           m.report_url, m.subscriber_id,
           (SELECT msisdn FROM subscribers WHERE id = m.subscriber_id) AS msisdn
    FROM taken r, LATERAL (SELECT * FROM messages WHERE id = r.message_id OFFSET 0) m
    WHERE NOT EXISTS (
        SELECT FROM delivery_reports twin WHERE twin.message_id = r.message_id AND twin.id < r.id
            AND (twin.status, twin.raw) = (r.status, r.raw) OFFSET 0)
    ORDER BY r.id
"""

_QUEUE = f"""
    INSERT INTO webhook_deliveries (created_at, due_at, webhook, event, subscriber_id, data)
    SELECT $1, $1, '{FOR_SCRIPTS}', 'delivery.reported', * FROM unnest($2::bigint[], $3::jsonb[])
"""

_STATUS_AND_RESULT = {
    "delivered": ("DELIVERED", "delivered"),
    "failed": ("DELIVERY_FAILED", "failed"),
    "pending": ("ACKNOWLEDGED", "sent"),
}
_STEAMS_ERRORS = ("syntax", "system", "subscriber", "phone", "network", "billing")
_STEAMS_REASONS = ("expired", *(f"{each}_error" for each in _STEAMS_ERRORS))


async def queue(tx: Transaction, message_ids: Collection[int]) -> None:
    rows = [
        (row["subscriber_id"], msgspec.json.encode({"url": _address(tx, row)}).decode())
        for row in await tx.sql.fetch(_TAKE, message_ids)
        if row["msisdn"] and row["report_url"]
    ]
    if rows:
        await execute_for(tx.sql, _QUEUE, rows, tx.now)
        await tx.notify(Topic.WEBHOOKS)


def _address(tx: Transaction, report: Record) -> str:
    gateway = tx.catalogue.gateways.get(tx.revision.past.present_gateway(report["gateway"]))
    is_steams = gateway and gateway.kind == "steam" and report["raw"]
    query = _as_it_came(report["raw"]) if is_steams else _as_steam_would_put_it(report)
    return f"{report['report_url']}&{urlencode({'msisdn': report['msisdn']})}&{query}"


def _as_it_came(raw: bytes) -> str:
    """Without our own reference, and the two that the script must get as it got them before."""
    pairs = [p for p in raw.split(b"&") if p.partition(b"=")[0] not in (b"ref", b"id", b"msisdn")]
    return quote(b"&".join(pairs), safe="%&=+")


def _as_steam_would_put_it(report: Record) -> str:
    status, result = _STATUS_AND_RESULT[report["status"]]
    reason = report["reason"] if report["reason"] in _STEAMS_REASONS else "unknown"
    description = reason.upper() if result == "failed" else "NO_ERROR"
    milliseconds = int(report["at"].timestamp() * 1000)
    return urlencode(
        {"status": status, "result": result, "desc": description, "dlrdt": milliseconds}
    )
