"""A claim: messages that are marked `sending`, and the one call that is to carry them.

`claim_push` and `claim_free` choose the messages. This file has the steps that they share: how
many may be taken, grouping them into calls, and marking them. The mark is committed before the
call is made, which is what keeps every other node, and every retry, from sending them too.
"""

from datetime import datetime, timedelta
from enum import Enum, auto
from typing import NamedTuple

from asyncpg import Record
from msgspec import Struct
from msgspec.structs import replace

from engine.core import Core, Transaction, new_reference
from engine.database.pool import columns_of
from engine.delivery.report_urls import can_report
from engine.gateways.adapter import Call
from engine.gateways.settings import Gateway
from engine.outbound import clearance, pace, pauses
from engine.outbound.batching import Batch, Batched, Capacity, make_batches
from engine.outbound.pauses import Pause
from engine.sms.content import Extras

_MOST_TAKEN = 600  # each holds its subscriber's lock until the claim commits
_PROBE_MESSAGES = 1
_STALE_AFTER = timedelta(seconds=10)

# Marks messages as sending. $5 to $8 are arrays with an element for each call (`_CallMark`), and
# $9 and $10 say which call each message is in.
_MARK_SENDING = """
    UPDATE messages m SET state = 'sending', gateway = $1, sent_at = $2, revision = $3,
        vat_basis_points = $4, sender = ($5::text[])[call], price_cents = ($6::integer[])[call],
        reference = ($7::text[])[call], expires_at = ($8::timestamptz[])[call]
    FROM unnest($9::bigint[], $10::integer[]) AS new (id, call) WHERE m.id = new.id
"""


class Claimed(Struct, frozen=True):
    message_id: int
    subscriber_id: int
    msisdn: str
    queued_until: datetime  # its expiry, should it go back in the queue
    subscription_id: int | None = None


class Claim(Struct, frozen=True):
    call: Call
    reference: str  # ours, for this call. Reports bring it back, even if the answer was lost
    messages: tuple[Claimed, ...]
    probing: tuple[Pause, ...]  # the pauses that are lifted if the call goes well
    at: datetime
    epoch: int = 0  # of the database, by which a later failover is told
    push: Record | None = None  # its row, in case a failover loses that


class NoClaim(Enum):
    LOOK_AGAIN = auto()  # the first messages were held or cancelled, and more may lie behind them
    NOTHING_NOW = auto()  # nothing is due, or nothing may be sent


class _CallMark(NamedTuple):
    sender: str
    price_cents: int
    reference: str
    reports_awaited_until: datetime


class Claiming:
    """One gateway's claims in one transaction.

    Here `service` means a gateway service, and not a keyword or a channel: the gateway's name for
    an account to send under, which at Steam is a `clientid`. Paid messages go under their
    channel's, and free ones under the gateway's `free_service`.
    """

    def __init__(
        self, core: Core, tx: Transaction, name: str, paused: list[Pause], capacity: Capacity
    ) -> None:
        self._core = core
        self.tx = tx
        self.name = name
        self.gateway: Gateway = tx.catalogue.gateways[name]
        self.pauses = [pause for pause in paused if pause.gateway == name]
        self.capacity = capacity
        self.allowance: pace.Allowance | None = None  # None: no rate limit, or not read yet

    async def read_allowance(self) -> None:
        self.allowance = self.allowance or await pace.allowance(self.tx, self.name, self.gateway)

    def pauses_on(self, service: str | None) -> tuple[Pause, ...]:
        return tuple(pause for pause in self.pauses if pause.service in (None, service))

    def most_messages(self, service: str | None) -> int:
        """How many may be claimed now, given the capacity, the pauses and the rate limit."""
        if in_force := self.pauses_on(service):
            is_probe_due = all(pause.probe_at <= self.tx.now for pause in in_force)
            most = _PROBE_MESSAGES if is_probe_due else 0
        else:
            capacity = self.capacity
            most = min(capacity.messages, capacity.calls * capacity.recipients, _MOST_TAKEN)
        return min(most, max(self.allowance.left, 0)) if self.allowance else most

    def new_call(
        self,
        sender: str,
        text: str,
        extras: Extras | None,
        *,
        service: str,
        validity_minutes: int,
        price_cents: int = 0,
    ) -> Call:
        """Makes a call that has no recipients yet."""
        if not self.gateway.traits.takes_validity:
            validity_minutes = self.gateway.validity_minutes
        return Call(
            sender=sender,
            text=text,
            extras=extras,
            price_cents=price_cents,
            service=service,
            validity_minutes=validity_minutes,
            valid_until=self.tx.now + timedelta(minutes=validity_minutes),
            start_by=self.tx.now + _STALE_AFTER,
        )

    async def split_into_calls(self, wanted: list[Batch], kept_back: int = 0) -> Batched:
        """Groups messages into calls, uses up their rate, and fails those that cannot go."""
        batched = make_batches(wanted, self.gateway, self.capacity, self.allowance, kept_back)
        await clearance.fail(self.tx, batched.refused)
        if self.allowance and batched.parts:
            await pace.use(self.tx, self.name, self.gateway, batched.parts)
        return batched

    async def mark_sending(
        self, batched: Batched, own_vat_basis_points: int | None = None, push: Record | None = None
    ) -> list[Claim] | NoClaim:
        if not batched.batches:
            return NoClaim.LOOK_AGAIN if batched.refused else NoClaim.NOTHING_NOW
        tx, claims = self.tx, [self._claim_of(batch, push) for batch in batched.batches]
        for claim in claims:
            for pause in claim.probing:
                await pauses.start_probe(tx, pause, self.gateway.timeout_seconds)
        message_ids = [each.message_id for claim in claims for each in claim.messages]
        call_numbers = [number for number, claim in enumerate(claims, 1) for _ in claim.messages]
        await tx.sql.execute(
            _MARK_SENDING,
            *(self.name, tx.now, tx.revision.number, own_vat_basis_points),
            *columns_of([self._mark_of(claim) for claim in claims]),
            *(message_ids, call_numbers),
        )
        tx.leave_mark()
        return claims

    def _claim_of(self, batch: Batch, push: Record | None) -> Claim:
        reference = new_reference(self.tx.now)
        messages = tuple(
            Claimed(
                row["id"],
                row["subscriber_id"],
                row["msisdn"],
                row["expires_at"],
                row["subscription_id"],
            )
            for row in batch.rows
        )
        call = replace(batch.call, recipients=tuple(each.msisdn for each in messages))
        if self.gateway.traits.has_callbacks and can_report(self._core.settings, self.gateway):
            call = replace(call, report_url=self._core.report_url(self.name, reference))
        probing, tx = self.pauses_on(call.service), self.tx
        return Claim(call, reference, messages, probing, tx.now, tx.timeline.epoch, push)

    def _mark_of(self, claim: Claim) -> _CallMark:
        call = claim.call
        wait = timedelta(minutes=call.validity_minutes + self.gateway.report_grace_minutes)
        until = (call.deliver_at or self.tx.now) + wait
        return _CallMark(call.sender, call.price_cents, claim.reference, until)
