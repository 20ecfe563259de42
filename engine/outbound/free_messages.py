"""Queueing a free message."""

from datetime import timedelta

from msgspec import Struct

from engine import idempotency, subscribers
from engine.core import Core, Topic, Transaction
from engine.errors import Refusal, suggestion
from engine.sms.numbers import parse_msisdn, sender_type
from engine.sms.text import check_text

_QUEUE = """
    INSERT INTO messages (
        kind, state, subscriber_id, gateway, sender, text, created_at, due_at, expires_at)
    VALUES ('free', 'queued', $1, $2, $3, $4, $5, $5, $6) RETURNING id
"""


class NewMessage(Struct, frozen=True, forbid_unknown_fields=True):
    gateway: str
    to: str
    sender: str
    text: str


async def create(core: Core, order: NewMessage, *, idempotency_key: str | None = None) -> int:
    async with core.transaction() as tx:
        return await idempotency.once(
            tx, "message", idempotency_key, order, lambda: _insert(tx, order)
        )


async def _insert(tx: Transaction, order: NewMessage) -> int:
    gateway = tx.catalogue.gateways.get(order.gateway)
    if gateway is None:
        advice = suggestion(order.gateway, tx.catalogue.gateways)
        raise Refusal(f'There is no gateway "{order.gateway[:60]}". {advice}')
    if gateway.free_service is None:
        raise Refusal(
            f'The gateway "{order.gateway}" has no free_client_id, so it would charge for this.'
        )
    msisdn = parse_msisdn(order.to, tx.catalogue.country)
    sender_type(order.sender)
    check_text(order.text)
    ids = await subscribers.lock_numbers(tx, [msisdn])
    expires_at = tx.now + timedelta(minutes=gateway.validity_minutes)
    message_id: int = await tx.sql.fetchval(
        _QUEUE, ids[msisdn], order.gateway, order.sender, order.text, tx.now, expires_at
    )
    await tx.notify(Topic.OUTBOX)
    return message_id
