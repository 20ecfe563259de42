"""Claiming from a lane of replies, notices and free messages. None of them can charge."""

from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace

from engine.outbound import clearance, probes
from engine.outbound.batching import Batch
from engine.outbound.claim import Claim, Claiming, NoClaim
from engine.outbound.clearance import Dropped
from engine.outbound.lanes import Lane, Queued
from engine.sms.content import from_json


class _Content(NamedTuple):
    """Messages that have the same can share a call."""

    sender: str
    text: str
    extras: str | None  # as JSON
    deliver_at: datetime | None


async def claim(lane: Lane, claiming: Claiming) -> list[Claim] | NoClaim:
    tx, service = claiming.tx, claiming.gateway.free_service
    rows = await probes.take(claiming, lane, service)
    if not rows:
        return NoClaim.NOTHING_NOW
    if service is None:
        return await _cannot_send_free(lane, claiming, rows)
    rows = await clearance.still_wanted(tx, rows)
    if not rows:
        return NoClaim.LOOK_AGAIN
    wanted = [
        _batch(claiming, service, content, alike)
        for content, alike in _by_content(rows, claiming.capacity.calls).items()
    ]
    return await claiming.mark_sending(await claiming.split_into_calls(wanted))


async def _cannot_send_free(lane: Lane, claiming: Claiming, rows: list[Queued]) -> NoClaim:
    """The gateway has no free service, and would charge for them."""
    if lane.route != claiming.name:
        return NoClaim.NOTHING_NOW  # the next gateway on the route takes them
    await clearance.cancel(claiming.tx, [Dropped(row["id"], "no_free_service") for row in rows])
    return NoClaim.LOOK_AGAIN


def _by_content(rows: list[Queued], most_calls: int) -> dict[_Content, list[Queued]]:
    """Those for which no call is left stay in the queue."""
    groups: defaultdict[_Content, list[Queued]] = defaultdict(list)
    for row in rows:
        content = _Content(row["sender"], row["text"], row["extras"], row["deliver_at"])
        if content in groups or len(groups) < most_calls:
            groups[content].append(row)
    return groups


def _batch(claiming: Claiming, service: str, content: _Content, rows: list[Queued]) -> Batch:
    call = claiming.new_call(
        content.sender,
        content.text,
        from_json(content.extras),
        service=service,
        validity_minutes=claiming.gateway.validity_minutes,
    )
    if content.deliver_at and content.deliver_at > claiming.tx.now:
        call = replace(call, deliver_at=content.deliver_at)
    return Batch(call, rows)
