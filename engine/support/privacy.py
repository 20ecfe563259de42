"""Erasing one number, and carrying out retention times. Neither touches the ledger."""

from datetime import timedelta
from itertools import takewhile

from engine.consent import endings
from engine.core import Core, Transaction
from engine.database.pool import Sql
from engine.delivery import reconcile
from engine.errors import Cents, phrase
from engine.records import flags, subscribers
from engine.staff import audit
from engine.support import lookups, spool_erasure
from subscriptions.machine import EndReason

_BITE = 1000
_THEIR_MESSAGES = "ANY(ARRAY(SELECT id FROM messages WHERE subscriber_id = $1))"

# A retry key stays, as a digest: without it, a retry of an erased message would be charged again.
_ERASE = f"""
    WITH inbound AS (
        UPDATE inbound_messages SET text = '', raw = '', gateway_id = erased_id(gateway_id),
            fingerprint = ''
        WHERE subscriber_id = $1
    ), outbound AS (
        UPDATE messages SET text = CASE WHEN text IS NOT NULL THEN '' END, extras = NULL,
            report_url = NULL,
            state = CASE state WHEN 'queued' THEN 'cancelled' ELSE state END
        WHERE subscriber_id = $1
    ), parts AS (
        {reconcile.ERASE_PARTS.format(messages=_THEIR_MESSAGES)}
    ), reports AS (
        UPDATE delivery_reports SET gateway_id = erased_id(gateway_id), msisdn = NULL, raw = ''
        WHERE message_id = {_THEIR_MESSAGES} OR (message_id IS NULL AND msisdn = $2)
    ), notes AS (
        UPDATE ledger_notes SET why = ''
        WHERE message_id = ANY(ARRAY(
            SELECT message_id FROM ledger_entries WHERE subscriber_id = $1))
    ), requests AS (
        UPDATE refund_requests SET why = '', answer = '' WHERE subscriber_id = $1
    ), sources AS (
        UPDATE imported_consents SET source = ''
        WHERE subscription_id = ANY(ARRAY(SELECT id FROM subscriptions WHERE subscriber_id = $1))
    ), lines AS (
        UPDATE statement_lines SET msisdn = NULL, gateway_id = erased_id(gateway_id),
            subscriber_id = $1
        WHERE msisdn = $2 OR gateway_id = ANY(ARRAY(
            SELECT gateway_id FROM inbound_messages WHERE subscriber_id = $1 UNION
            SELECT gateway_id FROM message_parts WHERE message_id = {_THEIR_MESSAGES}))
    ), pieces AS (
        DELETE FROM incoming_parts WHERE msisdn = $2
    ), unread AS (
        UPDATE handovers SET raw = decode(replace(encode(raw, 'escape'), $2, ''), 'escape')
        WHERE unreadable IS NOT NULL
    ), remembered AS (
        INSERT INTO erasures VALUES (number_digest($2), $3)
        ON CONFLICT (digest) DO UPDATE SET erased_at = $3
    ), events AS (
        UPDATE webhook_deliveries SET data = data - 'text' - 'url' WHERE subscriber_id = $1
    )
    UPDATE subscribers SET msisdn = NULL, blocked_why = NULL, erased_digest = number_digest($2)
    WHERE id = $1
"""

# The same person's rows from when their number was stored in a national form.
_MERGED = "SELECT id, msisdn FROM subscribers WHERE merged_into = $1 AND msisdn IS NOT NULL"

# What is left of their charges that are flagged for refund, or wait in a request for one.
_OWED = """
    SELECT count(*), coalesce(sum(cents), 0) FROM (
        SELECT sum(coalesce(-refund_cents, quantity * price_cents)) AS cents FROM ledger_entries e
        WHERE subscriber_id = (SELECT id FROM subscribers WHERE msisdn = $1)
            AND state IN ('billed', 'refunded') AND EXISTS (
                SELECT FROM flags WHERE message_id = e.message_id AND kind = ANY($2)
                    AND resolved_at IS NULL
                UNION ALL
                SELECT FROM requested_refunds
                WHERE charge_id = e.message_id AND refunded_cents IS NULL)
        GROUP BY message_id) owed WHERE cents > 0
"""

# Once no block, STOP, limit or awaited report needs it, the last link to the number goes.
_FORGET = f"""
    UPDATE subscribers SET erased_digest = NULL WHERE id = ANY(ARRAY(
        SELECT id FROM subscribers s WHERE erased_digest IS NOT NULL AND blocked_at IS NULL
            AND NOT EXISTS (SELECT FROM stops WHERE subscriber_id = s.id OFFSET 0)
            AND NOT EXISTS (SELECT FROM carried_spending
                            WHERE subscriber_id = s.id AND limit_day > $1)
            AND NOT EXISTS (SELECT FROM ledger_entries
                            WHERE subscriber_id = s.id AND limit_day > $1 OFFSET 0)
            AND NOT EXISTS (SELECT FROM messages
                            WHERE subscriber_id = s.id AND sent_at > $1 OFFSET 0)
        LIMIT {_BITE} FOR NO KEY UPDATE SKIP LOCKED))
"""

# The setting, the table and its time, and what is done to the rows that are old enough.
_RETENTION = (
    ("texts_days", "inbound_messages", "received_at", "text = ''"),
    (
        "texts_days",
        "messages",
        "created_at",
        "text = CASE state WHEN 'queued' THEN text ELSE left(text, 0) END, report_url = NULL",
    ),
    ("texts_days", "webhook_deliveries", "created_at", "data = data - 'text' - 'url'"),
    ("raw_days", "inbound_messages", "received_at", "raw = ''"),
    ("raw_days", "delivery_reports", "received_at", "raw = ''"),
    ("raw_days", "handovers", "received_at", "raw = ''"),
)


async def erase(core: Core, number: str, *, dry_run: bool = False) -> str | None:
    """Gives a warning if they are owed money."""
    msisdn = (await lookups.subscriber(core, number)).msisdn
    await spool_erasure.commit_waiting_reports(core)
    async with core.transaction() as tx:
        if dry_run:
            return await _owed(tx.sql, msisdn)
        warning = await erase_number(tx, msisdn)
    await spool_erasure.remove_erased(core)
    return warning


async def erase_number(tx: Transaction, msisdn: str) -> str | None:
    subscriber_id = (await subscribers.lock_numbers(tx, [msisdn]))[msisdn]
    warning = await _owed(tx.sql, msisdn)
    await endings.end_all(tx, [subscriber_id], EndReason.ERASED)
    await tx.sql.execute(_ERASE, subscriber_id, msisdn, tx.now)
    for merged in await tx.sql.fetch(_MERGED, subscriber_id):
        await tx.sql.execute(_ERASE, merged["id"], merged["msisdn"], tx.now)
    await audit.record(tx, "erased", f"subscriber {subscriber_id}")
    return warning


async def _owed(sql: Sql, msisdn: str) -> str | None:
    [(count, cents)] = await sql.fetch(_OWED, msisdn, flags.FOR_REFUND)
    if not count:
        return None
    return phrase(
        "This number is owed a refund of {amount}. Once it is erased, the list "
        "of refunds no longer says whom to pay.",
        amount=Cents(cents),
    )


async def forget_erased(core: Core) -> bool:
    async with core.transaction() as tx:
        return await tx.sql.execute(_FORGET, tx.now.date() - timedelta(days=40)) != "UPDATE 0"


async def apply_retention(core: Core) -> bool:
    has_more = False
    for setting, table, moment, change in _RETENTION:
        days, what = getattr(core.revision.catalogue.retention, setting), f"{setting} {table}"
        if days is None:
            continue
        async with core.transaction() as tx:
            through = await tx.sql.fetchval(
                "SELECT through_id FROM retention_cursors WHERE what = $1", what
            )
            query = f"SELECT id, {moment} FROM {table} WHERE id > $1 ORDER BY id LIMIT {_BITE}"
            rows = await tx.sql.fetch(query, through or 0)
            cutoff = tx.now - timedelta(days=days)
            if old := [row[0] for row in takewhile(lambda row: row[1] <= cutoff, rows)]:  # noqa: B023
                await tx.sql.execute(f"UPDATE {table} SET {change} WHERE id = ANY($1)", old)
                await tx.sql.execute(
                    "INSERT INTO retention_cursors VALUES ($1, $2) "
                    "ON CONFLICT (what) DO UPDATE SET through_id = $2",
                    *(what, old[-1]),
                )
                has_more = True
    return has_more
