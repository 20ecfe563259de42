"""Ordering a push, steering it, and seeing how it is going.

An order is checked and stored as `scheduled`, and nothing is sent here. `fan_out` makes it
`sending` when its time comes, and `done` or `expired` at its end. Until then a person can make it
`paused` or `cancelled`.
"""

from datetime import datetime, timedelta
from functools import partial
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, convert
from msgspec.structs import asdict, replace

from engine.catalogue import routing
from engine.catalogue.live import Revision
from engine.catalogue.model import Catalogue, Channel
from engine.catalogue.wording import fill_push
from engine.consent import notices, recalls
from engine.core import Core, Topic, Transaction
from engine.database import locks
from engine.database.pool import Sql, row_count
from engine.database.states import IN_QUEUE_OF_PUSH
from engine.errors import Cents, Conflict, NotFound, Refusal, named, phrase, reworded, term
from engine.errors import listed as in_words
from engine.outbound import audience, push_results, slips
from engine.outbound.push_results import Group, Reach
from engine.records import idempotency
from engine.records.paging import Page, order_of, page_of
from engine.records.scanning import Days
from engine.sms.content import Extras, binary_parts, check_content, extras_of, to_json, type_of
from engine.sms.parts import length_warning, measure
from engine.staff import audit

Moment = Annotated[datetime, Meta(tz=True)]
Action = Literal["pause", "resume", "cancel"]

_OLDEST = timedelta(minutes=5)
_FURTHEST = timedelta(days=366)
JUDGED_UNASKED = 20_000  # a preview of a larger channel is an estimate, unless more is asked for

# Stores an order.
_INSERT = """
    INSERT INTO pushes (
        channel, text, extras, price_cents, state, send_at, expires_at, created_at, created_by)
    VALUES ($1, $2, $3, $4, 'scheduled', $5, $6, $7, $8) RETURNING id
"""

# How many of the channel's pushes are still to go, wholly or partly, before the time $2.
_AHEAD = """
    SELECT count(*) FROM pushes
    WHERE state IN ('scheduled', 'sending', 'paused') AND channel || '' = $1 AND send_at <= $2
"""

# The pushes that fit a list's filters. The channel and the state may be null.
_FILTERED = """
    SELECT * FROM pushes WHERE coalesce(channel = $1, true) AND coalesce(state = $2, true)
        AND send_at >= $3 AND send_at < $4
"""
_SORTS = {"time": "send_at", "channel": "channel", "price": "price_cents"}

# Cancels a chunk of a push's queued messages.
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
    reach: Reach = "unknown"
    not_reached: list[Group] = []  # the commonest reason first
    unconfirmed: list[Group] = []  # they may have got it


class Listed(Struct, frozen=True):
    id: int
    channel: str
    text: str
    price_cents: int
    state: str
    send_at: datetime
    created_by: str
    reach: Reach | UnsetType = UNSET  # only if it is asked for


class Wanted(Struct, frozen=True):
    """Which pushes to list, and in what order."""

    channel: str | None = None
    state: str | None = None
    days: Days = Days()
    sort: str | None = None
    with_reach: bool = False


_ALL = Wanted()


class Preview(Struct, frozen=True):
    """Who would be sent it, and what they would pay. See `audience.Audience` and `slips.Doubts`."""

    recipients: int
    gross_cents: int
    parts: int
    encoding: str
    starts_at: datetime
    warning: str | None
    looks_like_a_slip: bool = False
    subscribers: int = 0
    held: int = 0
    at_lower_price: int = 0
    left_out: dict[str, int] = {}
    is_exact: bool = True
    pushes_ahead: int = 0  # what they will use of caps and limits is not in the figures
    price_cents: int = 0
    as_sent: str = ""
    repeats: slips.Twin | None = None
    wrong_price: str | None = None
    acceptance: str | None = None


class Slip(Conflict):
    """It repeats a push or gives a wrong price, and the caller wanted to be told first."""


class _Plan(Struct, frozen=True):
    """An order that has been checked, with its defaults filled in."""

    text: str
    as_sent: str  # with its price filled in
    extras: Extras | None
    price_cents: int
    send_at: datetime
    starts_at: datetime  # after quiet hours
    expires_at: datetime


def checked_time(send_at: datetime | None, now: datetime) -> datetime:
    if send_at and not now - _OLDEST <= send_at <= now + _FURTHEST:
        raise Refusal(
            reworded(
                "send_at must be between now and a year from now. Leave it out for now.",
                page=phrase("The time must be within a year from now. Leave it empty for now."),
            )
        )
    return max(send_at or now, now)


def _plan(tx: Transaction, name: str, order: NewPush) -> _Plan:
    channel = named("channel", name, tx.catalogue.channels)
    check_content(order.text, extras := extras_of(order))
    price_cents = channel.push_price_cents if order.price_cents is None else order.price_cents
    if price_cents and channel.monthly_text:
        raise Refusal(phrase("This channel charges once a month, so a push to it must be free."))
    if price_cents not in (allowed := tx.catalogue.prices_of(channel)):
        raise Refusal(
            reworded(
                f"price_cents must be one of {', '.join(map(str, allowed))}: "
                "nothing, or a tariff up to the channel's own price.",
                page=phrase(
                    "On this channel the price must be {prices}.",
                    prices=in_words(map(Cents, allowed), any_of=True),
                ),
            )
        )
    text = tx.catalogue.outgoing(fill_push(tx.catalogue, order.text, channel))
    terms = replace(channel.terms(tx.revision.number), price_cents=price_cents)
    as_sent = fill_push(tx.catalogue, text, channel, terms)
    _check_carriage(tx.catalogue, channel, price_cents, as_sent, extras)
    send_at = checked_time(order.send_at, tx.now)
    starts_at = notices.earliest(tx, channel, send_at)
    expires_at = order.expires_at or starts_at + timedelta(minutes=channel.push_expiry_minutes)
    if not send_at < expires_at <= starts_at + timedelta(days=30):
        raise Refusal(
            reworded(
                "expires_at must be after the push's time, by at most 30 days.",
                page=phrase("A push must expire within 30 days of its time."),
            )
        )
    return _Plan(text, as_sent, extras, price_cents, send_at, starts_at, expires_at)


def _check_carriage(
    catalogue: Catalogue, channel: Channel, price_cents: int, text: str, extras: Extras | None
) -> None:
    """Refuses a push that no gateway could send."""
    name, sender = catalogue.gateway_of(channel), channel.sender or channel.shortcode
    if price_cents == 0:
        if any(routing.by_prefix(catalogue, sender, text, extras).values()):
            return
        if catalogue.gateways[name].free_service is None:
            raise Refusal(
                reworded(
                    f'A free push needs a free_client_id on the gateway "{name}", or a route.',
                    page=phrase(
                        'The gateway "{name}" is not set up for free messages. '
                        "An admin can set that up, or add a route.",
                        name=name,
                    ),
                )
            )
    if fault := catalogue.gateways[name].fault_in(sender, text, extras):
        raise Refusal(
            phrase('The gateway "{name}" cannot send this. {fault}', name=name, fault=fault)
        )


async def preview(
    core: Core, channel: str, order: NewPush, most_judged: int | None = JUDGED_UNASKED
) -> Preview:
    async with core.transaction() as tx:
        plan = _plan(tx, channel, order)
        doubts = await _doubts_about(tx, channel, plan)
        pushes_ahead = await tx.sql.fetchval(_AHEAD, channel, plan.starts_at)
    routes = {} if plan.price_cents else _routes_of(tx.catalogue, channel, plan)
    planned = audience.Planned(channel, plan.price_cents, plan.starts_at, plan.expires_at, routes)
    size = measure(plan.as_sent)
    parts, encoding = (
        (binary_parts(plan.as_sent, plan.extras), "binary")
        if plan.extras and type_of(plan.extras) != "text"
        else (size.parts, size.encoding)
    )
    return Preview(
        **asdict(await audience.count(core, planned, most_judged)),
        parts=parts,
        encoding=encoding,
        starts_at=plan.starts_at,
        warning=_joined(doubts.warning, length_warning(plan.as_sent)),
        looks_like_a_slip=bool(doubts.warning),
        pushes_ahead=pushes_ahead,
        price_cents=plan.price_cents,
        as_sent=plan.as_sent,
        repeats=doubts.twin,
        wrong_price=_joined(doubts.wrong_price),
        acceptance=doubts.acceptance,
    )


def _routes_of(catalogue: Catalogue, name: str, plan: _Plan) -> dict[str, str]:
    channel = catalogue.channels[name]
    return routing.by_prefix(catalogue, channel.sender or channel.shortcode, plan.text, plan.extras)


async def _doubts_about(tx: Transaction, channel: str, plan: _Plan) -> slips.Doubts:
    order = slips.Order(channel, plan.text, to_json(plan.extras), plan.price_cents, plan.send_at)
    return await slips.doubts(tx.sql, tx.revision, order)


def _joined(*warnings: str | None) -> str | None:
    return " ".join(map(str, filter(None, warnings))) or None


async def create(
    core: Core,
    channel: str,
    order: NewPush,
    *,
    idempotency_key: str | None = None,
    ask_first: bool = False,
    accepted: str | None = None,
) -> Push:
    """If it looks like a slip, `ask_first` refuses it.

    So does `accepted`, unless it is the `acceptance` of a preview that showed the same doubts.
    """
    async with core.transaction() as tx:
        place = partial(_order, tx, channel, order, ask_first=ask_first, accepted=accepted)
        push_id = await idempotency.once(tx, "push", idempotency_key, (channel, order), place)
        return await _get(tx.sql, tx.revision, push_id)


async def _order(
    tx: Transaction, channel: str, order: NewPush, *, ask_first: bool, accepted: str | None
) -> int:
    # One at a time, so that of two twins ordered at once the second sees the first.
    await tx.sql.execute(f"SELECT pg_advisory_xact_lock({locks.ORDERS})")
    if ask_first or accepted is not None:
        doubts = await _doubts_about(tx, channel, _plan(tx, channel, order))
        if ask_first and doubts.warning:
            raise Slip(doubts.warning)
        if accepted is not None and doubts.acceptance not in (None, accepted):
            raise Slip(doubts.warning or phrase("Another push has the same text."))
    push_id = await insert(tx, channel, order, audit.actor.get())
    await audit.record(tx, "push ordered", f"push {push_id} to {channel}")
    return push_id


async def insert(
    tx: Transaction, channel: str, order: NewPush, by: str, latest: datetime | None = None
) -> int:
    """Checks and stores an order. The push expires by `latest`, if not sooner."""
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
    async with core.transaction(bounded=action != "cancel") as tx:
        await _change_state(tx, push_id, action)
    if action == "cancel":
        await empty_queue(core, push_id)
    async with core.transaction() as tx:
        return await _get(tx.sql, tx.revision, push_id)


async def _change_state(tx: Transaction, push_id: int, action: Action) -> None:
    wanted = {"pause": "paused", "resume": "sending", "cancel": "cancelled"}[action]
    push = await tx.sql.fetchrow("SELECT * FROM pushes WHERE id = $1 FOR UPDATE", push_id)
    if push is None:
        raise _no_push(push_id)
    # A push that is done can still be cancelled, while its gateway has messages to take back.
    is_recalled = action == "cancel" and await recalls.of_push(tx, push_id)
    if (state := push["state"]) not in (*push_results.OPEN, wanted) and not is_recalled:
        raise Conflict(
            reworded(
                f"The push is {state} already.",
                page=phrase("The push is over: {state}.", state=term(state, "push")),
            )
        )
    if action == "resume" and push["send_at"] > tx.now:
        wanted = "scheduled"
    await tx.sql.execute("UPDATE pushes SET state = $2 WHERE id = $1", push_id, wanted)
    await audit.record(tx, f"push {action}", f"push {push_id}")
    await tx.notify(Topic.PUSHES)
    await tx.notify(Topic.OUTBOX)


async def empty_queue(core: Core, push_id: int) -> None:
    """Cancels what a cancelled push still has queued, a chunk at a time."""
    cancelled = True
    while cancelled:
        async with core.transaction() as tx:
            cancelled = row_count(await tx.sql.execute(_CANCEL_SOME, push_id, tx.now)) > 0


async def listed(core: Core, cursor: int | None, limit: int, wanted: Wanted = _ALL) -> Page[Listed]:
    page = await page_of(
        *(core, Listed, _FILTERED, cursor, limit, wanted.channel, wanted.state),
        *wanted.days.moments(core.revision.calendar),
        order=order_of(wanted.sort, "pushes", _SORTS),
    )
    if not wanted.with_reach:
        return page
    async with core.database.connection() as sql:
        reaches = await push_results.reaches(sql, {each.id: each.state for each in page.items})
    return Page([replace(each, reach=reaches[each.id]) for each in page.items], page.next_cursor)


async def look_up(core: Core, push_id: int) -> Push:
    async with core.database.patient() as sql:
        return await _get(sql, core.revision, push_id)


async def _get(sql: Sql, revision: Revision, push_id: int) -> Push:
    row = await sql.fetchrow("SELECT * FROM pushes WHERE id = $1", push_id)
    if row is None:
        raise _no_push(push_id)
    result = await push_results.of(sql, push_id, row["state"])
    is_ordered = row["added_at"] is None  # and not made by its subscribers' own clocks
    slip = (
        await slips.warning(sql, revision, convert(dict(row), slips.Order)) if is_ordered else None
    )
    warning = _joined(slip, length_warning(row["text"]))
    return convert({**row, **asdict(result), "warning": warning}, Push)


def _no_push(push_id: int) -> NotFound:
    return NotFound(phrase("There is no push {id}.", id=push_id))
