"""Claiming the next calls' messages, in the one transaction that also clears them."""

from collections import defaultdict
from datetime import datetime, timedelta

from asyncpg import Record
from msgspec import Struct
from msgspec.structs import replace

from engine.catalogue.model import Channel
from engine.catalogue.wording import fill_push
from engine.consent import notices
from engine.core import Core, Transaction, new_reference
from engine.database.pool import execute_for
from engine.gateways.adapter import Call
from engine.gateways.settings import Gateway
from engine.outbound import clearance, lanes, pace, pauses, presence
from engine.outbound.batching import Batch, Room, deal
from engine.outbound.lanes import Lane
from engine.outbound.pauses import Pause
from engine.sms.content import Extras, from_json
from subscriptions import store

_MOST_TAKEN = 600
_STALE_AFTER = timedelta(seconds=10)

_OPEN_PUSH = """
    SELECT text, extras, price_cents FROM pushes
    WHERE id = $1 AND state = 'sending' AND expires_at > $2 FOR KEY SHARE SKIP LOCKED
"""

_MARK_SENDING = """
    UPDATE messages m SET state = 'sending', gateway = $1, sent_at = $2, revision = $3,
        vat_basis_points = $4, sender = ($5::text[])[call], price_cents = ($6::integer[])[call],
        reference = ($7::text[])[call], expires_at = ($8::timestamptz[])[call]
    FROM unnest($9::bigint[], $10::integer[]) AS new (id, call) WHERE m.id = new.id
"""

_KEEP_TEXT = "UPDATE messages SET text = $2 WHERE id = ANY($1)"


class Claimed(Struct, frozen=True):
    message_id: int
    subscriber_id: int
    msisdn: str
    queued_until: datetime  # its expiry, should it go back in the queue


class Claim(Struct, frozen=True):
    call: Call
    reference: str
    messages: tuple[Claimed, ...]
    probing: tuple[Pause, ...]
    at: datetime


class Claimer:
    """For one transaction. Its methods give None if a lane has nothing more to give for now."""

    def __init__(
        self, core: Core, tx: Transaction, name: str, paused: list[Pause], room: Room
    ) -> None:
        self._core = core
        self._tx = tx
        self._name = name
        self._gateway: Gateway = tx.catalogue.gateways[name]
        self._paused = [pause for pause in paused if pause.gateway == name]
        self._room = room
        self.allowance: pace.Allowance | None = None

    async def claim(self, lane: Lane) -> list[Claim] | None:
        """An empty list: some were held or cancelled, and more may lie behind them."""
        self.allowance = self.allowance or await pace.allowance(self._tx, self._name, self._gateway)
        return await (self._from_push(lane) if lane.push_id else self._from_others(lane))

    def _pauses_on(self, service: str | None) -> tuple[Pause, ...]:
        return tuple(pause for pause in self._paused if pause.service in (None, service))

    def _room_on(self, service: str | None) -> int:
        """How many messages may be claimed now."""
        most = min(self._room.messages, self._room.calls * self._room.recipients, _MOST_TAKEN)
        if in_force := self._pauses_on(service):
            most = int(all(pause.probe_at <= self._tx.now for pause in in_force))
        return min(most, max(self.allowance.left, 0)) if self.allowance else most

    async def _from_others(self, lane: Lane) -> list[Claim] | None:
        tx, service = self._tx, self._gateway.free_service
        rows = await lanes.take(tx, lane, self._room_on(service))
        if not rows:
            return None
        if service is None:
            if lane.route != self._name:
                return None  # the next on the route takes them
            await clearance.cancel(tx, [(row["id"], "no_free_service") for row in rows])
            return []
        if not (rows := await clearance.still_wanted(tx, rows)):
            return []
        alike: defaultdict[tuple[object, ...], list[Record]] = defaultdict(list)
        for row in rows:
            content = row["sender"], row["text"], row["extras"], row["deliver_at"]
            if content in alike or len(alike) < self._room.calls:
                alike[content].append(row)
        orders = []
        for its_rows in alike.values():
            first, minutes = its_rows[0], self._gateway.validity_minutes
            call = self._call(first["sender"], first["text"], from_json(first["extras"]), minutes)
            if first["deliver_at"] and first["deliver_at"] > tx.now:
                call = replace(call, deliver_at=first["deliver_at"])
            orders.append((replace(call, service=service), its_rows))
        return await self._claim(await self._fit(orders))

    async def _from_push(self, lane: Lane) -> list[Claim] | None:
        tx, channel = self._tx, self._tx.catalogue.channels[lane.channel or ""]
        push = await tx.sql.fetchrow(_OPEN_PUSH, lane.push_id, tx.now)
        if not push or notices.earliest(tx, channel) > tx.now:
            return None
        asked_cents = min(push["price_cents"], channel.price_cents)
        wait_seconds = self._gateway.outage_wait_seconds
        if asked_cents and await presence.paid_sending_waits_until(tx.sql, tx.now, wait_seconds):
            return None
        rows = await lanes.take(tx, lane, self._room_on(self._service(channel, asked_cents)))
        if not rows:
            return None
        tx.read_clock()
        subscriptions = await store.by_id(tx.sql, [row["subscription_id"] for row in rows])
        by_price = await clearance.sift(
            tx, rows, subscriptions, channel, asked_cents, self._gateway
        )
        if not by_price:
            return []
        # A claim has one price. Those who agreed to another stay first in the queue.
        price_cents, rows = next(iter(by_price.items()))
        service = self._service(channel, price_cents) or ""
        if not (room := self._room_on(service)):
            # Out of the way of the push's other messages, whose service is not paused.
            until = max(pause.probe_at for pause in self._pauses_on(service))
            await clearance.hold(tx, [(row["id"], until) for row in rows])
            return []
        sender, extras = channel.sender or channel.shortcode, from_json(push["extras"])
        terms = replace(channel.terms(tx.revision.number), price_cents=price_cents)
        text = fill_push(tx.catalogue, push["text"], channel, terms)
        call = self._call(sender, text, extras, channel.validity_minutes)
        call = replace(call, price_cents=price_cents, service=service)
        # Where one call can use up half a minute's rate, some is left for replies.
        is_long = self.allowance and self._gateway.traits.rate_window_seconds > 1
        kept_back = self.allowance.whole // 10 if self.allowance and is_long else 0
        calls = await self._fit([(call, rows[:room])], kept_back)
        claimed = [row for _, its_rows in calls or () for row in its_rows]
        if claimed and price_cents:
            await clearance.reserve(tx, claimed, subscriptions, channel, price_cents)
        if text != push["text"]:
            await tx.sql.execute(_KEEP_TEXT, [row["id"] for row in claimed], text)
        return await self._claim(calls, channel.own_vat_basis_points)

    def _service(self, channel: Channel, price_cents: int) -> str | None:
        return channel.client_id if price_cents else self._gateway.free_service

    def _call(self, sender: str, text: str, extras: Extras | None, minutes: int) -> Call:
        minutes = minutes if self._gateway.traits.takes_validity else self._gateway.validity_minutes
        return Call(
            sender=sender,
            text=text,
            extras=extras,
            price_cents=0,
            service="",
            validity_minutes=minutes,
            valid_until=self._tx.now + timedelta(minutes=minutes),
            start_by=self._tx.now + _STALE_AFTER,
        )

    async def _fit(self, wanted: list[Batch], kept_back: int = 0) -> list[Batch] | None:
        dealt = deal(wanted, self._gateway, self._room, self.allowance, kept_back)
        await clearance.fail(self._tx, dealt.refused)
        if self.allowance and dealt.parts:
            await pace.use(self._tx, self._name, self._gateway, dealt.parts)
        return dealt.batches if dealt.batches or dealt.refused else None

    async def _claim(
        self, calls: list[Batch] | None, own_vat_basis_points: int | None = None
    ) -> list[Claim] | None:
        if calls is None:
            return None
        tx, claims, marks, members = self._tx, [], [], []
        for call, rows in calls:
            reference, messages = new_reference(tx.now), tuple(Claimed(*row[:4]) for row in rows)
            wait = timedelta(minutes=call.validity_minutes + self._gateway.report_grace_minutes)
            mark = call.sender, call.price_cents, reference, (call.deliver_at or tx.now) + wait
            marks.append(mark)
            members += [(each.message_id, len(marks)) for each in messages]
            probing = self._pauses_on(call.service)
            for pause in probing:
                await pauses.start_probe(tx, pause, self._gateway.timeout_seconds)
            call = replace(call, recipients=tuple(each.msisdn for each in messages))
            if self._gateway.traits.has_callbacks:
                call = replace(call, report_url=self._core.report_url(self._name, reference))
            claims.append(Claim(call, reference, messages, probing, tx.now))
        common = self._name, tx.now, tx.revision.number, own_vat_basis_points
        await execute_for(tx.sql, _MARK_SENDING, members, *common, *zip(*marks, strict=True))
        return claims
