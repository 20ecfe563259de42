"""Ordering a push, and seeing how it is going."""

from datetime import datetime, timedelta
from typing import Annotated

from msgspec import Meta, Struct, convert

from billing.tariffs import allowed_prices
from engine import idempotency
from engine.catalogue.model import Catalogue, Channel
from engine.core import Core, Topic, Transaction
from engine.database.pool import Sql
from engine.errors import NotFound, Refusal, suggestion
from engine.sms.text import check_text

_OLDEST = timedelta(minutes=5)
_FURTHEST = timedelta(days=366)


class NewPush(Struct, frozen=True, forbid_unknown_fields=True):
    text: str
    send_at: Annotated[datetime, Meta(tz=True)] | None = None
    price_cents: int | None = None


class Push(Struct, frozen=True):
    id: int
    channel: str
    text: str
    price_cents: int
    state: str
    send_at: datetime
    expires_at: datetime
    created_by: str
    messages: dict[str, int]  # how many are in each state


def channel_named(catalogue: Catalogue, name: str) -> Channel:
    if name not in catalogue.channels:
        raise NotFound(f'There is no channel "{name[:60]}". {suggestion(name, catalogue.channels)}')
    return catalogue.channels[name]


async def create(
    core: Core, channel: str, order: NewPush, *, by: str, idempotency_key: str | None = None
) -> Push:
    async with core.transaction() as tx:
        push_id = await idempotency.once(
            tx, "push", idempotency_key, (channel, order), lambda: _insert(tx, channel, order, by)
        )
        return await get(tx.sql, push_id)


async def _insert(tx: Transaction, name: str, order: NewPush, by: str) -> int:
    channel = channel_named(tx.catalogue, name)
    check_text(order.text)
    price_cents = channel.price_cents if order.price_cents is None else order.price_cents
    check_price(tx.catalogue, channel, price_cents)
    if order.send_at and not tx.now - _OLDEST <= order.send_at <= tx.now + _FURTHEST:
        raise Refusal("send_at must be between now and a year from now. Leave it out for now.")
    send_at = max(order.send_at or tx.now, tx.now)
    push_id: int = await tx.sql.fetchval(
        """
        INSERT INTO pushes (
            channel, text, price_cents, state, send_at, expires_at, created_at, created_by)
        VALUES ($1, $2, $3, 'scheduled', $4, $5, $6, $7) RETURNING id
        """,
        *(name, order.text, price_cents, send_at),
        *(send_at + timedelta(minutes=channel.push_expiry_minutes), tx.now, by),
    )
    await tx.notify(Topic.PUSHES)
    return push_id


def check_price(catalogue: Catalogue, channel: Channel, price_cents: int) -> None:
    own_vat = channel.vat_percent is not None
    allowed = allowed_prices(channel.price_cents, catalogue.tariffs_of(channel), own_vat=own_vat)
    if price_cents not in allowed:
        raise Refusal(
            f"price_cents must be one of {', '.join(map(str, allowed))}: "
            "nothing, or a tariff up to the channel's own price."
        )
    gateway = catalogue.gateway_of(channel)
    if price_cents == 0 and catalogue.gateways[gateway].free_service is None:
        raise Refusal(f'A free push needs a free_client_id on the gateway "{gateway}".')


async def get(sql: Sql, push_id: int) -> Push:
    row = await sql.fetchrow("SELECT * FROM pushes WHERE id = $1", push_id)
    if row is None:
        raise NotFound(f"There is no push {push_id}.")
    counts = await sql.fetch(
        "SELECT state, count(*) FROM messages WHERE push_id = $1 GROUP BY state", push_id
    )
    return convert({**row, "messages": dict(map(tuple, counts))}, Push)
