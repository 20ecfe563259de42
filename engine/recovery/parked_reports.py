"""Matching the reports that came while a failover had lost their messages.

Such a report is parked. Usually it is adopted when the gateway's id for its message is written
back. But a call that ended in doubt has given us no ids, and the job that looks after replies goes
back only a few minutes. So once the messages are back, we read our own reference from each report.
"""

from datetime import datetime

from asyncpg import Record

from engine.core import Core, Transaction
from engine.database.pool import columns_of
from engine.delivery import reconcile
from engine.records import flag_store, flags, subscribers

_CHUNK = 1000

# The next parked reports after the one that came at $1 and has the id $2.
_PARKED = f"""
    SELECT id, received_at, gateway, msisdn, raw FROM delivery_reports
    WHERE message_id IS NULL AND received_at > '-infinity' AND (received_at, id) > ($1, $2)
    ORDER BY received_at, id LIMIT {_CHUNK}
"""

# The message that each of these reports is about, by its call's reference and its number.
_OWNERS = """
    SELECT r.id AS report_id, m.id AS message_id, m.subscriber_id
    FROM unnest($1::bigint[], $2::text[], $3::text[]) AS r (id, reference, msisdn)
    JOIN messages m ON m.reference = r.reference
    JOIN subscribers s ON s.id = m.subscriber_id AND s.msisdn = r.msisdn
"""

# Gives reports their messages.
_ATTACH = """
    UPDATE delivery_reports r SET message_id = found.message_id
    FROM unnest($1::bigint[], $2::bigint[]) AS found (id, message_id) WHERE r.id = found.id
"""


async def match_again(core: Core, since: datetime) -> None:
    """Applies those of the reports parked since then whose messages are now known."""
    after = since, 0
    while True:
        async with core.transaction() as tx:
            parked = await tx.sql.fetch(_PARKED, *after)
            await _match(tx, parked)
        if len(parked) < _CHUNK:
            return
        after = parked[-1]["received_at"], parked[-1]["id"]


async def _match(tx: Transaction, parked: list[Record]) -> None:
    named = [(r["id"], reference, r["msisdn"]) for r in parked if (reference := _reference(tx, r))]
    owners = await tx.sql.fetch(_OWNERS, *columns_of(named)) if named else []
    if not owners:
        return
    report_ids, message_ids = [o["report_id"] for o in owners], [o["message_id"] for o in owners]
    await subscribers.lock(tx, [each["subscriber_id"] for each in owners])
    await tx.sql.execute(_ATTACH, report_ids, message_ids)
    subjects = [f"delivery report {each}" for each in report_ids]
    await flag_store.resolve(tx.sql, [flags.Kind.UNKNOWN_REPORT], subjects, tx.now)
    await reconcile.settle(tx, set(message_ids))


def _reference(tx: Transaction, report: Record) -> str | None:
    """Only a gateway that makes callbacks gives it back."""
    callbacks = tx.revision.callbacks.get(tx.revision.past.present_gateway(report["gateway"]))
    return callbacks.read_report(report["raw"]).reference if callbacks else None
