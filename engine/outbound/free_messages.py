"""Queueing a free message."""

from datetime import timedelta

from engine import audit, idempotency, subscribers
from engine.core import Core, Topic, Transaction
from engine.errors import Refusal, suggestion
from engine.outbound.pushes import Moment, checked_time
from engine.sms.content import Extras, check_content, extras_of, to_json
from engine.sms.numbers import parse_msisdn, sender_type

_QUEUE = """
    INSERT INTO messages (
        kind, state, subscriber_id, gateway, sender, text, extras, created_at, due_at, deliver_at,
        expires_at)
    VALUES ('free', 'queued', $1, $2, $3, $4, $5, $6, $6, $7, $8) RETURNING id
"""


class NewMessage(Extras, frozen=True, forbid_unknown_fields=True):
    gateway: str
    to: str
    sender: str
    text: str = ""
    send_at: Moment | None = None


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
    check_content(order.text, extras := extras_of(order))
    send_at = checked_time(order.send_at, tx.now)
    subscriber_id = (await subscribers.lock_numbers(tx, [msisdn]))[msisdn]
    if await subscribers.blocked(tx, [subscriber_id]):
        raise Refusal("That number is on the block list.")
    message_id: int = await tx.sql.fetchval(
        _QUEUE,
        *(subscriber_id, order.gateway, order.sender, tx.catalogue.outgoing(order.text)),
        *(to_json(extras), tx.now, order.send_at and send_at),
        send_at + timedelta(minutes=gateway.validity_minutes),
    )
    await audit.record(tx, "message ordered", f"message {message_id}")
    await tx.notify(Topic.OUTBOX)
    return message_id
