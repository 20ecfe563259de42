"""Ordering a push, steering it, and seeing how it is going."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

from msgspec import Meta, Struct, convert

from engine.catalogue import routing
from engine.catalogue.model import Catalogue, Channel
from engine.core import Core, Topic, Transaction
from engine.database.pool import Sql
from engine.database.states import IN_QUEUE_OF_PUSH
from engine.errors import Conflict, NotFound, Refusal, named
from engine.paging import Page, page_of
from engine.records import idempotency, notices, recalls
from engine.sms.content import Extras, binary_parts, check_content, extras_of, to_json, type_of
from engine.sms.parts import length_warning, measure
from engine.staff import audit

Moment = Annotated[datetime, Meta(tz=True)]
Action = Literal["pause", "resume", "cancel"]

_OLDEST = timedelta(minutes=5)
_FURTHEST = timedelta(days=366)
_OPEN = ("scheduled", "sending", "paused")

_INSERT = """
    INSERT INTO pushes (
        channel, text, extras, price_cents, state, send_at, expires_at, created_at, created_by)
    VALUES ($1, $2, $3, $4, 'scheduled', $5, $6, $7, $8) RETURNING id
"""

_AUDIENCE = """
    SELECT count(*), coalesce(sum(least(price_cents, $2)), 0) FROM subscriptions
    WHERE channel = $1 AND state <> 'ended' AND state <> 'awaiting_confirmation'
        AND coalesce(paused_until <= $3, true) AND coalesce(ends_at > $3, true)
"""

_CANCEL_SOME = f"""
    UPDATE messages SET state = 'cancelled', reason = 'push_cancelled', settled_at = $2
    WHERE id = ANY(ARRAY(
        SELECT id FROM messages WHERE {IN_QUEUE_OF_PUSH.format("$1::bigint")}
        LIMIT 5000 FOR NO KEY UPDATE SKIP LOCKED))
"""


class NewPush(Extras, frozen=True, forbid_unknown_fields=True):
    text: str = ""
    send_at: Moment | None = None
    price_cents: int | None = None
    expires_at: Moment | None = None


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
    warning: str | None


class Listed(Struct, frozen=True):
    id: int
    channel: str
    text: str
    price_cents: int
    state: str
    send_at: datetime
    created_by: str


class Preview(Struct, frozen=True):
    """Limits, caps and failed deliveries can only make the figures smaller."""

    recipients: int
    gross_cents: int
    parts: int
    encoding: str
    starts_at: datetime
    warning: str | None


class _Plan(Struct, frozen=True):
    text: str
    extras: Extras | None
    price_cents: int
    send_at: datetime
    starts_at: datetime  # after quiet hours
    expires_at: datetime


def checked_time(send_at: datetime | None, now: datetime) -> datetime:
    if send_at and not now - _OLDEST <= send_at <= now + _FURTHEST:
        raise Refusal("send_at must be between now and a year from now. Leave it out for now.")
    return max(send_at or now, now)


def _plan(tx: Transaction, name: str, order: NewPush) -> _Plan:
    channel = named("channel", name, tx.catalogue.channels)
    check_content(order.text, extras := extras_of(order))
    price_cents = channel.price_cents if order.price_cents is None else order.price_cents
    if price_cents not in (allowed := tx.catalogue.prices_of(channel)):
        raise Refusal(
            f"price_cents must be one of {', '.join(map(str, allowed))}: "
            "nothing, or a tariff up to the channel's own price."
        )
    text = tx.catalogue.outgoing(order.text)
    _check_carriage(tx.catalogue, channel, price_cents, text, extras)
    send_at = checked_time(order.send_at, tx.now)
    starts_at = notices.earliest(tx, channel, send_at)
    expires_at = order.expires_at or starts_at + timedelta(minutes=channel.push_expiry_minutes)
    if not send_at < expires_at <= starts_at + timedelta(days=30):
        raise Refusal("expires_at must be after the push's time, by at most 30 days.")
    return _Plan(text, extras, price_cents, send_at, starts_at, expires_at)


def _check_carriage(
    catalogue: Catalogue, channel: Channel, price_cents: int, text: str, extras: Extras | None
) -> None:
    name, sender = catalogue.gateway_of(channel), channel.sender or channel.shortcode
    if price_cents == 0:
        if any(routing.by_prefix(catalogue, sender, text, extras).values()):
            return
        if catalogue.gateways[name].free_service is None:
            raise Refusal(
                f'A free push needs a free_client_id on the gateway "{name}", or a route.'
            )
    if fault := catalogue.gateways[name].fault_in(sender, text, extras):
        raise Refusal(f'The gateway "{name}" cannot send this. {fault}')


async def preview(core: Core, channel: str, order: NewPush) -> Preview:
    async with core.transaction() as tx:
        plan = _plan(tx, channel, order)
    async with core.database.patient() as sql:
        [(recipients, gross)] = await sql.fetch(
            _AUDIENCE, channel, plan.price_cents, plan.starts_at
        )
    size = measure(plan.text)
    parts, encoding = (
        (binary_parts(plan.text, plan.extras), "binary")
        if plan.extras and type_of(plan.extras) != "text"
        else (size.parts, size.encoding)
    )
    return Preview(recipients, gross, parts, encoding, plan.starts_at, length_warning(plan.text))


async def create(
    core: Core, channel: str, order: NewPush, *, idempotency_key: str | None = None
) -> Push:
    async with core.transaction() as tx:
        push_id = await idempotency.once(
            tx, "push", idempotency_key, (channel, order), lambda: _order(tx, channel, order)
        )
        return await _get(tx.sql, push_id)


async def _order(tx: Transaction, channel: str, order: NewPush) -> int:
    push_id = await insert(tx, channel, order, audit.actor.get())
    await audit.record(tx, "push ordered", f"push {push_id} to {channel}")
    return push_id


async def insert(
    tx: Transaction, channel: str, order: NewPush, by: str, latest: datetime | None = None
) -> int:
    """It expires by `latest`, if not sooner."""
    plan = _plan(tx, channel, order)
    push_id: int = await tx.sql.fetchval(
        _INSERT,
        *(channel, plan.text, to_json(plan.extras), plan.price_cents, plan.send_at),
        *(min(plan.expires_at, latest or plan.expires_at), tx.now, by),
    )
    await tx.notify(Topic.PUSHES)
    return push_id


async def steer(core: Core, push_id: int, action: Action) -> Push:
    """Waits for claims under way, so that none is made after it returns."""
    wanted = {"pause": "paused", "resume": "sending", "cancel": "cancelled"}[action]
    async with core.transaction(bounded=action != "cancel") as tx:
        await tx.sql.execute("SELECT FROM pushes WHERE id = $1 FOR UPDATE", push_id)
        push = await _get(tx.sql, push_id)
        is_recalled = action == "cancel" and await recalls.of_push(tx, push_id)
        if push.state not in (*_OPEN, wanted) and not is_recalled:
            raise Conflict(f"The push is {push.state} already.")
        if action == "resume" and push.send_at > tx.now:
            wanted = "scheduled"
        await tx.sql.execute("UPDATE pushes SET state = $2 WHERE id = $1", push_id, wanted)
        await audit.record(tx, f"push {action}", f"push {push_id}")
        await tx.notify(Topic.PUSHES)
        await tx.notify(Topic.OUTBOX)
    while True:
        async with core.transaction() as tx:
            if (
                action != "cancel"
                or await tx.sql.execute(_CANCEL_SOME, push_id, tx.now) == "UPDATE 0"
            ):
                return await _get(tx.sql, push_id)


async def listed(core: Core, cursor: int | None, limit: int) -> Page[Listed]:
    return await page_of(core, Listed, "SELECT * FROM pushes", cursor, limit)


async def look_up(core: Core, push_id: int) -> Push:
    async with core.database.patient() as sql:
        return await _get(sql, push_id)


async def _get(sql: Sql, push_id: int) -> Push:
    row = await sql.fetchrow("SELECT * FROM pushes WHERE id = $1", push_id)
    if row is None:
        raise NotFound(f"There is no push {push_id}.")
    counts = await sql.fetch(
        "SELECT state, count(*) FROM messages WHERE push_id = $1 GROUP BY state", push_id
    )
    more = {"messages": dict(map(tuple, counts)), "warning": length_warning(row["text"])}
    return convert({**row, **more}, Push)
