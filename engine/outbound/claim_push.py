"""Claiming from a lane of a push. Here a queued message becomes a charge.

All of it happens in one transaction, which holds the subscribers' locks. So a STOP or a purchase
is either seen here, or is decided after this has committed and sees the reservation.
"""

from typing import NamedTuple

from asyncpg import Record
from msgspec.structs import replace

from engine.catalogue.model import Channel
from engine.catalogue.wording import fill_push
from engine.consent import notices
from engine.gateways.adapter import Call
from engine.outbound import clearance, presence, probes
from engine.outbound.batching import Batch
from engine.outbound.claim import Claim, Claiming, NoClaim
from engine.outbound.clearance import Held
from engine.outbound.lanes import Lane, Queued
from engine.sms.content import Extras, from_json
from subscriptions import store
from subscriptions.machine import Subscription

# The push, unless it has been paused, cancelled or has expired. Whoever pauses or cancels it
# waits for this lock, and so knows that no claim is made afterwards.
_OPEN_PUSH = """
    SELECT id, channel, text, extras, price_cents, send_at, expires_at, created_at, created_by,
           month, step, added_at
    FROM pushes
    WHERE id = $1 AND state = 'sending' AND expires_at > $2 FOR KEY SHARE SKIP LOCKED
"""

# A pushed message keeps a text of its own only if its placeholders made it differ from the push's.
_KEEP_TEXT = "UPDATE messages SET text = $2 WHERE id = ANY($1)"


class _Push(NamedTuple):
    channel: Channel
    text: str
    extras: Extras | None
    asked_cents: int  # each subscriber pays this, or the lower price that they agreed to
    row: Record


async def claim(lane: Lane, claiming: Claiming) -> list[Claim] | NoClaim:
    tx = claiming.tx
    push = await _push_that_may_go(lane, claiming)
    if push is None:
        return NoClaim.NOTHING_NOW
    service = _service(claiming, push.channel, push.asked_cents)
    rows = await probes.take(claiming, lane, service)
    if not rows:
        return NoClaim.NOTHING_NOW
    tx.read_clock()
    if month := push.row["month"]:
        rows = await clearance.still_due(tx, rows, push.row["channel"], month)
    subscriptions = await store.by_id(tx.sql, [row["subscription_id"] for row in rows])
    by_price = await clearance.clear_pushed(
        tx, rows, subscriptions, push.channel, push.asked_cents, claiming.gateway, month=month
    )
    if not by_price:
        return NoClaim.LOOK_AGAIN
    # A claim has one price. Those who agreed to another stay first in the queue.
    price_cents, rows = next(iter(by_price.items()))
    return await _claim_at_price(claiming, push, price_cents, rows, subscriptions)


async def _push_that_may_go(lane: Lane, claiming: Claiming) -> _Push | None:
    """None if it is no longer open, or must wait for the morning or for STOPs after an outage."""
    assert lane.channel is not None
    tx, channel = claiming.tx, claiming.tx.catalogue.channels[lane.channel]
    row = await tx.sql.fetchrow(_OPEN_PUSH, lane.push_id, tx.now)
    if row is None or notices.earliest(tx, channel) > tx.now:
        return None
    asked_cents = min(row["price_cents"], channel.price_cents)
    wait_seconds = claiming.gateway.outage_wait_seconds
    if asked_cents and await presence.paid_sending_waits_until(tx.sql, tx.now, wait_seconds):
        return None
    return _Push(channel, row["text"], from_json(row["extras"]), asked_cents, row)


async def _claim_at_price(
    claiming: Claiming,
    push: _Push,
    price_cents: int,
    rows: list[Queued],
    subscriptions: dict[int, Subscription],
) -> list[Claim] | NoClaim:
    """The rows have been cleared. Those that fit into calls are reserved and marked."""
    tx, call = claiming.tx, _call(claiming, push, price_cents)
    most = claiming.most_messages(call.service)
    if not most:
        await _hold_until_probe(claiming, call.service, rows)
        return NoClaim.LOOK_AGAIN
    wanted = [Batch(call, rows[:most])]
    batched = await claiming.split_into_calls(wanted, _parts_kept_for_replies(claiming))
    claimed = [row for batch in batched.batches for row in batch.rows]
    if claimed and price_cents:
        await clearance.reserve(tx, claimed, subscriptions, push.channel, price_cents)
    if call.text != push.text:
        await tx.sql.execute(_KEEP_TEXT, [row["id"] for row in claimed], call.text)
    return await claiming.mark_sending(batched, push.channel.own_vat_basis_points, push.row)


def _service(claiming: Claiming, channel: Channel, price_cents: int) -> str | None:
    return channel.client_id if price_cents else claiming.gateway.free_service


def _call(claiming: Claiming, push: _Push, price_cents: int) -> Call:
    tx, channel = claiming.tx, push.channel
    terms = replace(channel.terms(tx.revision.number), price_cents=price_cents)
    return claiming.new_call(
        channel.sender or channel.shortcode,
        fill_push(tx.catalogue, push.text, channel, terms),
        push.extras,
        service=_service(claiming, channel, price_cents) or "",
        validity_minutes=channel.validity_minutes,
        price_cents=price_cents,
    )


async def _hold_until_probe(claiming: Claiming, service: str, rows: list[Queued]) -> None:
    """These pay nothing on a paid push, and the free service is paused. They must not stand in
    the way of the push's other messages, whose service is not.
    """
    until = max(pause.probe_at for pause in claiming.pauses_on(service))
    await clearance.hold(claiming.tx, [Held(row["id"], until) for row in rows])


def _parts_kept_for_replies(claiming: Claiming) -> int:
    """Where one call can use up half a minute's rate, a push leaves a tenth of it."""
    has_long_window = claiming.gateway.traits.rate_window_seconds > 1
    return claiming.allowance.whole // 10 if claiming.allowance and has_long_window else 0
