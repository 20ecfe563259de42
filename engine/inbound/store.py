"""The SQL of incoming messages and their replies."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import astuple

from billing import ledger, ledger_store
from engine import consent, flag_store
from engine.core import Transaction, new_reference
from engine.gateways.adapter import Reply
from engine.inbound.decision import Case, Decision, sale_of
from subscriptions import store as subscription_store

# A round trip costs as much as several messages, so a group has one to load and one to write.
_LOAD = f"""
    SELECT
        ARRAY(SELECT spent FROM ({ledger_store.SPENT}) AS spent),
        ARRAY(
            SELECT (i.retry_key, i.fingerprint, m.text,
                    CASE i.billing WHEN 'mt' THEN m.price_cents END,
                    m.vat_basis_points, m.reference)
            FROM inbound_messages i LEFT JOIN messages m ON m.id = i.reply_id
            WHERE i.retry_key = ANY($3)),
        ARRAY(SELECT nextval('message_ids') FROM generate_series(1, $4))
"""

_WRITE = f"""
    WITH new AS (SELECT * FROM unnest($4::new_exchange[])),
    entries AS ({ledger_store.APPEND}),
    replies AS (
        INSERT INTO messages (
            kind, state, created_at, sent_at, revision, id, subscriber_id, gateway, sender, text,
            price_cents, vat_basis_points, reference, expires_at)
        SELECT 'reply', 'sent', $2, $2, $3, reply_id, subscriber_id, gateway, shortcode, reply,
               price_cents, vat_basis_points, reference,
               $2::timestamptz + wait_minutes * interval '1 minute'
        FROM new WHERE reply_id IS NOT NULL
    ), parts AS (
        INSERT INTO message_parts (message_id, part, gateway, gateway_id)
        SELECT reply_id, 1, gateway, gateway_id FROM new
        WHERE reply_id IS NOT NULL AND gateway_id IS NOT NULL
    )
    INSERT INTO inbound_messages (
        received_at, revision, id, gateway, gateway_id, retry_key, fingerprint, subscriber_id,
        shortcode, text, raw, mobile_operator, sent_at, billing, outcome, service, reply_id)
    SELECT $2, $3, id, gateway, gateway_id, retry_key, fingerprint, subscriber_id,
           shortcode, text, raw, mobile_operator, sent_at, billing, outcome, service, reply_id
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


class Loaded(Struct, frozen=True):
    spent_cents: dict[int, int]  # by subscriber, if anything
    answered: dict[bytes | None, Answered]  # by retry key
    new_ids: list[int]


async def load(
    tx: Transaction, subscriber_ids: Sequence[int], retry_keys: Sequence[bytes], id_count: int
) -> Loaded:
    month = tx.revision.calendar.day(tx.now).replace(day=1)
    [(spent, earlier, ids)] = await tx.sql.fetch(_LOAD, subscriber_ids, month, retry_keys, id_count)
    answered = {
        key: Answered(fingerprint, Reply(text, *rest) if text else None)
        for key, fingerprint, text, *rest in earlier
    }
    return Loaded(dict(spent), answered, ids)


class Writes:
    """Gathers a group's decisions, to write each table once."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._exchanges: list[tuple[object, ...]] = []
        self._entries: list[ledger.Entry] = []
        self._decisions: list[Decision] = []

    def add(self, origin: Origin, case: Case, decision: Decision, reply_id: int) -> Reply | None:
        tx, message = self._tx, case.message
        billing = case.shortcode.billing if case.shortcode else None
        reply, wait_minutes = None, None
        if decision.reply:
            price_cents = decision.reply_cents if billing == "mt" else None
            vat = decision.own_vat_basis_points
            reply = Reply(decision.reply, price_cents, vat, new_reference(tx.now))
            gateway = tx.catalogue.gateways[origin.gateway]
            wait_minutes = gateway.validity_minutes + gateway.report_grace_minutes
        self._decisions.append(decision)
        self._exchanges.append(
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
                reply_id if reply else None,
                decision.reply,
                decision.reply_cents,
                decision.own_vat_basis_points,
                reply.reference if reply else None,
                wait_minutes,
            )
        )
        if sale := sale_of(case, decision, origin.subscriber_id, reply_id):
            self._entries.append(ledger.open_charge(sale, tx.now, tx.revision.calendar))
        return reply

    async def save(self) -> None:
        tx, decisions = self._tx, self._decisions
        if self._exchanges:
            entries = list(map(astuple, self._entries))
            await tx.sql.execute(_WRITE, entries, tx.now, tx.revision.number, self._exchanges)
        await subscription_store.save_stops(tx.sql, [s for each in decisions for s in each.stops])
        await consent.record(tx, [t for each in decisions for t in each.transitions])
        await flag_store.raise_all(tx.sql, [f for each in decisions for f in each.raised], tx.now)
