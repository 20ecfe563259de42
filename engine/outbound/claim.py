"""Claiming the next call's messages, in the one transaction that also clears them."""

from datetime import datetime, timedelta
from enum import Enum, auto

from asyncpg import Record
from msgspec import Struct
from msgspec.structs import replace

from engine import notices
from engine.catalogue.model import Channel
from engine.core import Core, Transaction, new_reference
from engine.gateways.adapter import Call
from engine.gateways.kinds import KINDS
from engine.gateways.settings import Gateway
from engine.outbound import clearance, pauses, presence
from engine.outbound.pauses import Pause
from engine.sms.content import from_json
from subscriptions import store

_OPEN_PUSHES = """
    SELECT id, channel, text, extras, price_cents FROM pushes p
    WHERE state = 'sending' AND send_at <= $2 AND expires_at > $2 AND channel = ANY($1)
        AND EXISTS (SELECT FROM messages WHERE push_id = p.id AND state = 'queued'
                    AND kind = 'push' AND due_at <= $2)
    ORDER BY id FOR KEY SHARE SKIP LOCKED
"""

# Never waits for a subscriber: whoever holds one may be about to cancel this very message.
_TAKE = """
    SELECT m.id, m.subscriber_id, s.msisdn, m.expires_at, m.subscription_id, m.sender, m.text,
           m.extras, m.deliver_at
    FROM messages m JOIN subscribers s ON s.id = m.subscriber_id
    WHERE m.state = 'queued' AND {lane} AND m.due_at <= $2 AND m.expires_at > $2
    ORDER BY m.due_at, m.id LIMIT $3 FOR NO KEY UPDATE OF m, s SKIP LOCKED
"""
_TAKE_PUSHED = _TAKE.format(lane="m.kind = 'push' AND m.push_id = $1")
_TAKE_FREE = _TAKE.format(lane="m.kind = 'free' AND m.gateway = $1")

_MARK_SENDING = """
    UPDATE messages SET state = 'sending', gateway = $2, sender = $3, price_cents = $4,
        vat_basis_points = $5, reference = $6, sent_at = $7, expires_at = $8, revision = $9
    WHERE id = ANY($1)
"""


class Claimed(Struct, frozen=True):
    message_id: int
    subscriber_id: int
    msisdn: str
    queued_until: datetime  # its expiry, should it go back in the queue


class Claim(Struct, frozen=True):
    gateway: str
    settings: Gateway
    call: Call
    reference: str
    messages: tuple[Claimed, ...]
    probing: tuple[Pause, ...]
    at: datetime


class Nothing(Enum):
    DUE = auto()
    YET = auto()  # some were held or cancelled, and more may lie behind them


async def claim_next(core: Core, gateway: str, turn: int) -> Claim | Nothing:
    """Free messages and each open push take turns, so that none waits behind another."""
    async with core.transaction() as tx:
        if gateway not in tx.catalogue.gateways:
            return Nothing.DUE
        if await tx.sql.fetchval("SELECT true FROM sending_hold"):
            return Nothing.DUE
        claimer = _Claimer(core, tx, gateway, await pauses.on(tx, gateway))
        channels = [
            name
            for name, channel in tx.catalogue.channels.items()
            if tx.catalogue.gateway_of(channel) == gateway
        ]
        lanes = [None, *await tx.sql.fetch(_OPEN_PUSHES, channels, tx.now)]
        lanes = lanes[turn % len(lanes) :] + lanes[: turn % len(lanes)]
        if claimer.paused:
            lanes.sort(key=bool)  # a free message is the cheapest probe
        for push in lanes:
            found = await (claimer.from_push(push) if push else claimer.from_free_queue())
            if found is not Nothing.DUE:
                return found
        return Nothing.DUE


class _Claimer:
    def __init__(self, core: Core, tx: Transaction, gateway: str, paused: list[Pause]) -> None:
        self._core = core
        self._tx = tx
        self._gateway = gateway
        self._settings = tx.catalogue.gateways[gateway]
        self.paused = paused

    def _pauses_on(self, service: str | None) -> tuple[Pause, ...]:
        return tuple(pause for pause in self.paused if pause.service in (None, service))

    def _room_on(self, service: str | None) -> int:
        """How many recipients a call may have now."""
        if in_force := self._pauses_on(service):
            return int(all(pause.probe_at <= self._tx.now for pause in in_force))
        return KINDS[self._settings.kind].max_recipients

    async def from_free_queue(self) -> Claim | Nothing:
        tx, service = self._tx, self._settings.free_service
        room = min(1, self._room_on(service))
        rows = await tx.sql.fetch(_TAKE_FREE, self._gateway, tx.now, room)
        if not rows:
            return Nothing.DUE
        [row] = rows
        if service is None:
            await clearance.cancel(tx, [(row["id"], "no_free_service")])
            return Nothing.YET
        call = Call(
            sender=row["sender"],
            text=row["text"],
            price_cents=0,
            service=service,
            validity_minutes=self._settings.validity_minutes,
            extras=from_json(row["extras"]),
            deliver_at=row["deliver_at"] if (row["deliver_at"] or tx.now) > tx.now else None,
        )
        return await self._claim(rows, call)

    async def from_push(self, push: Record) -> Claim | Nothing:
        tx, channel = self._tx, self._tx.catalogue.channels[push["channel"]]
        if notices.earliest(tx, channel) > tx.now:
            return Nothing.DUE
        asked_cents = min(push["price_cents"], channel.price_cents)
        wait_seconds = self._settings.outage_wait_seconds
        if asked_cents and await presence.paid_sending_waits_until(tx.sql, tx.now, wait_seconds):
            return Nothing.DUE
        room = self._room_on(self._service(channel, asked_cents))
        rows = await tx.sql.fetch(_TAKE_PUSHED, push["id"], tx.now, room)
        if not rows:
            return Nothing.DUE
        tx.read_clock()
        subscriptions = await store.by_id(tx.sql, [row["subscription_id"] for row in rows])
        by_price = await clearance.sift(tx, rows, subscriptions, channel, asked_cents)
        if not by_price:
            return Nothing.YET
        # A call has one price. Those who agreed to another stay first in the queue.
        price_cents, rows = next(iter(by_price.items()))
        service = self._service(channel, price_cents) or ""
        rows = rows[: self._room_on(service)]
        if not rows:
            return await self._put_off(by_price[price_cents], service)
        if price_cents:
            await clearance.reserve(tx, rows, subscriptions, channel, price_cents)
        call = Call(
            sender=channel.sender or channel.shortcode,
            text=push["text"],
            price_cents=price_cents,
            service=service,
            validity_minutes=channel.validity_minutes,
            extras=from_json(push["extras"]),
        )
        return await self._claim(rows, call, channel.own_vat_basis_points)

    def _service(self, channel: Channel, price_cents: int) -> str | None:
        return channel.client_id if price_cents else self._settings.free_service

    async def _put_off(self, rows: list[Record], service: str) -> Nothing:
        """Out of the way of the push's other messages, whose service is not paused."""
        until = max(pause.probe_at for pause in self._pauses_on(service))
        await clearance.hold(self._tx, [(row["id"], until) for row in rows])
        return Nothing.YET

    async def _claim(
        self, rows: list[Record], call: Call, own_vat_basis_points: int | None = None
    ) -> Claim:
        """`call` has all but its recipients and its report URL."""
        tx, reference = self._tx, new_reference(self._tx.now)
        messages = tuple(Claimed(*row[:4]) for row in rows)
        wait = timedelta(minutes=call.validity_minutes + self._settings.report_grace_minutes)
        expires_at = (call.deliver_at or tx.now) + wait
        await tx.sql.execute(
            _MARK_SENDING,
            *([each.message_id for each in messages], self._gateway, call.sender, call.price_cents),
            *(own_vat_basis_points, reference, tx.now, expires_at, tx.revision.number),
        )
        probing = self._pauses_on(call.service)
        for pause in probing:
            await pauses.start_probe(tx, pause, self._settings.timeout_seconds)
        call = replace(
            call,
            recipients=tuple(each.msisdn for each in messages),
            report_url=self._core.report_url(self._gateway, reference),
        )
        return Claim(self._gateway, self._settings, call, reference, messages, probing, tx.now)
