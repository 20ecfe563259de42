"""Who would get a push, and why the others would not.

Each subscription is put to the sender's own rules, in `clearance`, as things will stand at the
push's time. That takes about as long as sending does. So of a large channel we judge only a sample,
picked by a hash of the id, and scale the figures up, unless all are asked for.

It cannot foresee who joins or leaves meanwhile, nor what other pushes will use of caps and limits.
"""

from collections import Counter
from collections.abc import AsyncIterator, Sequence
from datetime import datetime
from math import ceil

from msgspec import Struct

from engine.catalogue.model import Channel
from engine.consent import notices
from engine.core import Core, Transaction
from engine.database.pool import chunks
from engine.errors import named
from engine.outbound import clearance
from subscriptions import store
from subscriptions.eligibility import Hold, Send, Skip
from subscriptions.machine import State, Subscription

_CHUNK = 1000
_FIRST_GUESS = 2000  # one in so many is sample enough of the largest channels
_LIVE = "subscriptions WHERE channel = $1 AND state <> 'ended'"

# How many subscriptions the channel has, and one in $2 of them. It reads only their index.
_SAMPLE = f"""
    SELECT count(*), coalesce(array_agg(id) FILTER (WHERE hashint8(id) % $2 = 0), '{{}}')
    FROM {_LIVE}
"""
_NEXT = f"SELECT id FROM {_LIVE} AND id > $2 ORDER BY id LIMIT {_CHUNK}"
_NUMBERS = "SELECT id, coalesce(msisdn, '') FROM subscribers WHERE id = ANY($1)"


class Planned(Struct, frozen=True):
    channel: str
    price_cents: int
    starts_at: datetime
    expires_at: datetime
    routes: dict[str, str]  # of a free push, by prefix


class Audience(Struct, frozen=True):
    subscribers: int
    recipients: int
    gross_cents: int
    held: int  # recipients who get it later, when their activation window is over
    at_lower_price: int  # recipients who agreed to less than the push's price
    left_out: dict[str, int]  # by reason, the commonest first
    is_exact: bool


class _Verdict(Struct, frozen=True):
    ruling: Send | Skip
    is_held: bool = False


async def count(core: Core, push: Planned, most_judged: int | None) -> Audience:
    """It is exact if the channel has no more than `most_judged` subscribers, or that is None."""
    verdicts, subscribers = Counter[_Verdict](), None
    if most_judged is None:
        async for ids in _everyone(core, push.channel):
            verdicts.update(await _judge(core, push, ids))
    else:
        subscribers, sample = await _sample(core, push.channel, most_judged)
        for ids in chunks(sample, _CHUNK):
            verdicts.update(await _judge(core, push, ids))
    return _summed(verdicts, subscribers or verdicts.total(), push.price_cents)


async def _everyone(core: Core, channel: str) -> AsyncIterator[Sequence[int]]:
    ids = [0]
    while True:
        async with core.database.connection() as sql:
            ids = [row["id"] for row in await sql.fetch(_NEXT, channel, ids[-1])]
        if not ids:
            return
        yield ids


async def _sample(core: Core, channel: str, size: int) -> tuple[int, list[int]]:
    async with core.database.patient() as sql:
        [(subscribers, ids)] = await sql.fetch(_SAMPLE, channel, _FIRST_GUESS)
        if len(ids) < min(subscribers, size / 4):
            [(subscribers, ids)] = await sql.fetch(_SAMPLE, channel, ceil(subscribers / size))
    return subscribers, ids


async def _judge(core: Core, push: Planned, ids: Sequence[int]) -> list[_Verdict]:
    async with core.transaction() as now:
        tx = now.as_at(max(push.starts_at, now.now), now.revision)
        channel = named("channel", push.channel, tx.catalogue.channels)
        subscriptions = list((await store.by_id(tx.sql, ids)).values())
        own_gateway = tx.catalogue.gateways[tx.catalogue.gateway_of(channel)]
        judge = await clearance.judge_of(tx, subscriptions, channel, push.price_cents, own_gateway)
        routed = await _routed(tx, subscriptions, push.routes)
    by_route = judge._replace(pricing=judge.pricing._replace(can_send_free=True))
    return [
        _verdict(tx, channel, push, by_route if each.subscriber_id in routed else judge, each)
        for each in subscriptions
    ]


async def _routed(
    tx: Transaction, subscriptions: list[Subscription], routes: dict[str, str]
) -> set[int]:
    """The subscribers whom a route reaches, and who so need no free service of the channel's."""
    if not routes:
        return set()
    numbers = await tx.sql.fetch(_NUMBERS, [each.subscriber_id for each in subscriptions])
    return {
        subscriber_id
        for subscriber_id, msisdn in numbers
        if next((route for prefix, route in routes.items() if msisdn.startswith(prefix)), "")
    }


def _verdict(
    tx: Transaction,
    channel: Channel,
    push: Planned,
    judge: clearance.Judge,
    subscription: Subscription,
) -> _Verdict:
    if subscription.state is State.AWAITING_CONFIRMATION:
        return _Verdict(Skip("awaiting_confirmation"))
    at = tx.now
    while isinstance(ruling := judge.ruling(subscription, at), Hold):
        at = notices.earliest(tx, channel, ruling.until)
    if at >= push.expires_at:
        return _Verdict(Skip("activating" if at > tx.now else "not_sent"))
    return _Verdict(ruling, is_held=at > tx.now)


def _summed(verdicts: Counter[_Verdict], subscribers: int, asked_cents: int) -> Audience:
    scale = subscribers / (verdicts.total() or 1)
    left_out, by_price, held = Counter[str](), Counter[int](), 0
    for verdict, judged in verdicts.items():
        people = round(judged * scale)
        if isinstance(verdict.ruling, Skip):
            left_out[str(verdict.ruling.reason)] += people
        else:
            by_price[verdict.ruling.price_cents] += people
            held += people * verdict.is_held
    return Audience(
        subscribers=subscribers,
        recipients=by_price.total(),
        gross_cents=sum(cents * people for cents, people in by_price.items()),
        held=held,
        at_lower_price=by_price.total() - by_price[asked_cents],
        left_out=dict(left_out.most_common()),
        is_exact=subscribers == verdicts.total(),
    )
