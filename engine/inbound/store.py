"""The SQL of incoming messages and their replies."""

from collections.abc import Sequence
from datetime import timedelta

from msgspec import Struct

from billing import ledger, ledger_store
from engine import consent, flag_store
from engine.core import Transaction, new_reference
from engine.database.pool import Sql, execute_for
from engine.gateways.adapter import Reply
from engine.inbound.decision import Case, Decision, sale_of
from subscriptions import store as subscription_store

_ANSWERED = """
    SELECT i.retry_key, i.fingerprint, m.text, CASE i.billing WHEN 'mt' THEN m.price_cents END,
           m.vat_basis_points, m.reference
    FROM inbound_messages i LEFT JOIN messages m ON m.id = i.reply_id
    WHERE i.retry_key = ANY($1)
"""

_INBOUND = """
    INSERT INTO inbound_messages (
        received_at, revision, id, gateway, gateway_id, retry_key, fingerprint, subscriber_id,
        shortcode, text, raw, mobile_operator, sent_at, billing, outcome, service, reply_id)
    SELECT $1, $2, * FROM unnest(
        $3::bigint[], $4::text[], $5::text[], $6::bytea[], $7::bytea[], $8::bigint[], $9::text[],
        $10::text[], $11::bytea[], $12::text[], $13::timestamptz[], $14::text[], $15::text[],
        $16::text[], $17::bigint[])
"""

_REPLIES = """
    WITH new AS (
        SELECT * FROM unnest(
            $3::bigint[], $4::bigint[], $5::text[], $6::text[], $7::text[], $8::int[], $9::int[],
            $10::text[], $11::timestamptz[], $12::text[]
        ) AS new (id, subscriber_id, gateway, sender, text, price_cents, vat_basis_points,
                  reference, expires_at, gateway_id)
    ), parts AS (
        INSERT INTO message_parts (message_id, part, gateway, gateway_id)
        SELECT id, 1, gateway, gateway_id FROM new WHERE gateway_id IS NOT NULL
    )
    INSERT INTO messages (
        kind, state, created_at, sent_at, revision, id, subscriber_id, gateway, sender, text,
        price_cents, vat_basis_points, reference, expires_at)
    SELECT 'reply', 'sent', $1, $1, $2, id, subscriber_id, gateway, sender, text,
           price_cents, vat_basis_points, reference, expires_at
    FROM new
"""


class Answered(Struct, frozen=True):
    fingerprint: bytes
    reply: Reply | None


class Origin(Struct, frozen=True):
    gateway: str
    retry_key: bytes | None
    fingerprint: bytes
    subscriber_id: int


async def answered(sql: Sql, retry_keys: Sequence[bytes]) -> dict[bytes | None, Answered]:
    return {
        key: Answered(fingerprint, Reply(text, *rest) if text else None)
        for key, fingerprint, text, *rest in await sql.fetch(_ANSWERED, retry_keys)
    }


async def new_ids(sql: Sql, count: int) -> list[int]:
    query = "SELECT array(SELECT nextval('message_ids') FROM generate_series(1, $1))"
    ids: list[int] = await sql.fetchval(query, count)
    return ids


class Writes:
    """Gathers a group's decisions, to write each table once."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._inbound: list[tuple[object, ...]] = []
        self._replies: list[tuple[object, ...]] = []
        self._entries: list[ledger.Entry] = []
        self._decisions: list[Decision] = []

    def add(self, origin: Origin, case: Case, decision: Decision, reply_id: int) -> Reply | None:
        tx, message = self._tx, case.message
        billing = case.shortcode.billing if case.shortcode else None
        self._decisions.append(decision)
        self._inbound.append(
            (
                case.message_id,
                origin.gateway,
                message.gateway_id,
                origin.retry_key,
                origin.fingerprint,
                origin.subscriber_id,
                message.shortcode,
                message.text,
                message.raw,
                message.mobile_operator,
                message.sent_at,
                billing,
                decision.outcome,
                decision.service,
                reply_id if decision.reply else None,
            )
        )
        if sale := sale_of(case, decision, origin.subscriber_id, reply_id):
            self._entries.append(ledger.open_charge(sale, tx.now, tx.revision.calendar))
        if not decision.reply:
            return None
        reply = Reply(
            decision.reply,
            decision.reply_cents if billing == "mt" else None,
            decision.own_vat_basis_points,
            new_reference(tx.now),
        )
        gateway = tx.catalogue.gateways[origin.gateway]
        self._replies.append(
            (
                reply_id,
                origin.subscriber_id,
                origin.gateway,
                message.shortcode,
                reply.text,
                decision.reply_cents,
                reply.own_vat_basis_points,
                reply.reference,
                tx.now + timedelta(minutes=gateway.validity_minutes + gateway.report_grace_minutes),
                message.gateway_id,
            )
        )
        return reply

    async def save(self) -> None:
        tx, decisions = self._tx, self._decisions
        await execute_for(tx.sql, _INBOUND, self._inbound, tx.now, tx.revision.number)
        await execute_for(tx.sql, _REPLIES, self._replies, tx.now, tx.revision.number)
        await ledger_store.append(tx.sql, self._entries)
        await subscription_store.save_stops(tx.sql, [s for each in decisions for s in each.stops])
        await consent.record(tx, [t for each in decisions for t in each.transitions])
        await flag_store.raise_all(tx.sql, [f for each in decisions for f in each.raised], tx.now)
