"""Taking accepted parts to handsets, and saying how each went."""

from collections import deque
from collections.abc import Callable
from datetime import datetime, timedelta
from enum import Enum, auto
from zoneinfo import ZoneInfo

from msgspec import Struct

from engine.sandbox.network import Condition, Network, Sms
from engine.sandbox.telia.centre_content import Content
from engine.sandbox.telia.centre_link import Operation
from engine.sandbox.telia.centre_queue import Item, Queue

ZONE = ZoneInfo("Europe/Tallinn")
MAX_VALIDITY = timedelta(days=7)
_MAX_INCOMPLETE = 10_000


class Outcome(Enum):
    DELIVERED = auto()
    BUFFERED = auto()
    UNKNOWN_SUBSCRIBER = auto()
    EXPIRED = auto()
    DELETED = auto()


FAILURES = frozenset({Outcome.UNKNOWN_SUBSCRIBER, Outcome.EXPIRED, Outcome.DELETED})
_FIRST_OUTCOMES = {
    Condition.CLOSED: Outcome.UNKNOWN_SUBSCRIBER,
    Condition.SWITCHED_OFF: Outcome.BUFFERED,
}

Receipt = Callable[[Outcome], Operation]


class Submit(Struct, frozen=True):
    sender: str
    msisdn: str
    content: Content
    expires_at: datetime | None
    wanted: frozenset[Outcome]  # those that the customer is to hear of


class _Part(Struct):
    id: str
    submit: Submit
    receipt: Receipt
    message: "_Message"
    outcome: Outcome = Outcome.DELIVERED
    is_reported: bool = False


class _Message(Struct):
    parts: dict[int, _Part] = {}
    sms: Sms | None = None  # once every part is in

    def update(self) -> None:
        if self.sms:
            parts = self.parts.values()
            failures = (part.outcome for part in parts if part.outcome is not Outcome.DELIVERED)
            self.sms.failure = next((outcome.name for outcome in failures), None)
            self.sms.is_reported = all(part.is_reported for part in parts)


class Courier:
    def __init__(self, network: Network, queue: Queue) -> None:
        self._network = network
        self._queue = queue
        self._incomplete: dict[tuple[str, str, int, int], _Message] = {}
        self._buffered: dict[str, _Part] = {}
        self._held: deque[Item] = deque(maxlen=_MAX_INCOMPLETE)
        self.reported_parts: tuple[int, ...] = ()  # of a long message; empty: all of them

    def release(self) -> None:
        items, self.reported_parts = list(self._held), ()
        self._held.clear()
        self._network.call_back(lambda: self._queue.add(items))

    def deliver(self, message_id: str, submit: Submit, receipt: Receipt) -> None:
        part = self._assemble(message_id, submit, receipt)
        condition = self._network.handsets[submit.msisdn].condition
        self._settle(part, _FIRST_OUTCOMES.get(condition, Outcome.DELIVERED))
        if part.outcome is not Outcome.BUFFERED:
            return

        async def expire() -> None:
            if self._buffered.pop(message_id, None):
                self._settle(part, Outcome.EXPIRED)

        self._buffered[message_id] = part
        left = submit.expires_at - self._network.clock.now() if submit.expires_at else MAX_VALIDITY
        self._network.later(min(left, MAX_VALIDITY).total_seconds(), expire)

    def cancel(self, message_id: str, sender: str, msisdn: str) -> bool:
        """Without an id, all that is buffered from the sender to the number."""
        found = [
            part
            for part in self._buffered.values()
            if part.submit.sender == sender
            and (part.id == message_id if message_id else part.submit.msisdn == msisdn)
            and msisdn in ("", part.submit.msisdn)
        ]
        for part in found:
            self._settle(self._buffered.pop(part.id), Outcome.DELETED)
        return bool(found)

    def _assemble(self, message_id: str, submit: Submit, receipt: Receipt) -> _Part:
        message, number, total = _Message(), 1, 1
        if place := submit.content.place:
            number, total = place.number, place.total
            key = submit.sender, submit.msisdn, place.reference, total
            message = self._incomplete.pop(key, message)
        part = message.parts[number] = _Part(message_id, submit, receipt, message)
        if len(message.parts) == total:
            self._show(message)
        else:
            self._incomplete[key] = message
            if len(self._incomplete) > _MAX_INCOMPLETE:
                del self._incomplete[next(iter(self._incomplete))]
        return part

    def _show(self, message: _Message) -> None:
        first = message.parts[1]
        contents = [message.parts[number].submit.content for number in sorted(message.parts)]
        message.sms = Sms(
            self._network.clock.now(),
            False,
            first.submit.sender,
            "".join(content.text for content in contents),
            id=first.id,
            udh=contents[0].udh.hex(),
            message_class=contents[0].message_class,
            parts=sum(content.parts for content in contents),
        )
        self._network.handsets[first.submit.msisdn].log.append(message.sms)

    def _settle(self, part: _Part, outcome: Outcome) -> None:
        network = self._network
        part.outcome = outcome
        part.message.update()
        if (
            outcome not in part.submit.wanted
            or network.handsets[part.submit.msisdn].condition is Condition.NEVER_REPORTS
            or network.suffers("drop_reports")
        ):
            return

        def acked() -> None:
            part.is_reported |= outcome is not Outcome.BUFFERED
            part.message.update()

        item = part.receipt(outcome), acked
        place = part.submit.content.place
        if place and self.reported_parts and place.number not in self.reported_parts:
            self._held.append(item)
        else:
            network.call_back(lambda: self._queue.add([item]))
