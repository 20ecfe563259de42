"""Queueing a free message."""

from datetime import timedelta

from engine.catalogue import routing
from engine.catalogue.model import Catalogue
from engine.core import Core, Topic, Transaction
from engine.errors import Refusal, joined, no_such, phrase
from engine.outbound.pushes import Moment, checked_time
from engine.records import idempotency, subscribers
from engine.sms.content import Extras, check_content, extras_of, to_json
from engine.sms.numbers import parse_msisdn
from engine.staff import audit

# Queues one message. We send it at `due_at`, and the gateway delivers it at `deliver_at`, if set.
_QUEUE = """
    INSERT INTO messages (
        kind, state, subscriber_id, gateway, route, sender, text, extras, created_at, due_at,
        deliver_at, expires_at)
    VALUES ('free', 'queued', $1, $2, $3, $4, $5, $6, $7, $8, $9, $10) RETURNING id
"""


class NewMessage(Extras, frozen=True, kw_only=True, forbid_unknown_fields=True):
    gateway: str | None = None  # without it, by the routes
    to: str
    sender: str
    text: str = ""
    send_at: Moment | None = None


async def create(core: Core, order: NewMessage, *, idempotency_key: str | None = None) -> int:
    async with core.transaction() as tx:
        return await idempotency.once(
            tx, "message", idempotency_key, order, lambda: queue(tx, order)
        )


async def queue(tx: Transaction, order: NewMessage) -> int:
    msisdn = parse_msisdn(order.to, tx.catalogue.country)
    check_content(order.text, extras := extras_of(order))
    text = tx.catalogue.outgoing(order.text)
    route = _route(tx.catalogue, order.gateway, msisdn, order.sender, text, extras)
    first = routing.gateways_on(route)[0]
    gateway, send_at = tx.catalogue.gateways[first], checked_time(order.send_at, tx.now)
    # A gateway that can hold a message until its time gets it at once, if it is the only choice.
    is_held_there = order.send_at and route == first and gateway.traits.holds_messages
    due_at, deliver_at = (tx.now, send_at) if is_held_there else (send_at, None)
    subscriber_id = (await subscribers.lock_numbers(tx, [msisdn]))[msisdn]
    if await subscribers.blocked(tx, [subscriber_id]):
        raise Refusal(phrase("That number is on the block list."))
    message_id: int = await tx.sql.fetchval(
        _QUEUE,
        *(subscriber_id, first, route, order.sender, text, to_json(extras), tx.now),
        *(due_at, deliver_at, send_at + timedelta(minutes=gateway.validity_minutes)),
    )
    await audit.record(tx, "message ordered", f"message {message_id}")
    await tx.notify(Topic.OUTBOX)
    return message_id


def _route(
    catalogue: Catalogue,
    name: str | None,
    msisdn: str,
    sender: str,
    text: str,
    extras: Extras | None,
) -> str:
    """By the gateway that was named, or else by the catalogue's routes."""
    if name is None:
        if route := routing.route_to(catalogue, msisdn, sender, text, extras):
            return route
        if not (names := routing.listed_for(catalogue, msisdn)):
            raise Refusal(phrase("No route has that number. Name a gateway, or add a route."))
        faults = (
            joined([n, catalogue.gateways[n].fault_in(sender, text, extras)], ": ") for n in names
        )
        raise Refusal(joined([phrase("No gateway on that number's route can send this."), *faults]))
    gateway = catalogue.gateways.get(name)
    if gateway is None:
        raise Refusal(no_such("gateway", name, catalogue.gateways))
    if gateway.free_service is None:
        raise Refusal(
            phrase(
                'The gateway "{name}" has no free_client_id, so it would charge for this.',
                name=name,
            )
        )
    if fault := gateway.fault_in(sender, text, extras):
        raise Refusal(joined([phrase('The gateway "{name}" cannot send this.', name=name), fault]))
    return name
