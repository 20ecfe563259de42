"""What the SMPP and the UCP centre do alike: links, limits, faults, and a test's controls."""

import asyncio
import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from datetime import datetime, timedelta
from functools import partial
from ssl import SSLContext

from msgspec import Struct

from engine.errors import Refusal
from engine.sandbox.carrier import spend
from engine.sandbox.http import accepting
from engine.sandbox.network import Condition, Network, Sms
from engine.sandbox.simulator import Account
from engine.sandbox.telia.centre_content import Alphabet, Place, encode, packed
from engine.sandbox.telia.centre_delivery import Courier, Submit
from engine.sandbox.telia.centre_link import Link, Operation
from engine.sandbox.telia.centre_queue import Item, Queue

_SECOND = timedelta(seconds=1)
_MAX_SEEN = 10_000


class Rejection(Exception):
    def __init__(self, code: int, violation: str = "") -> None:
        self.code = code
        self.violation = violation  # if a correct customer would not have earned it


class Codes(Struct, frozen=True):
    """A protocol's errors for what both refuse."""

    too_many_links: int
    throttled: int
    busy: int
    bad_recipient: int
    out_of_credits: int
    vendors_own: int = 99  # one that the protocol does not list


class Centre(ABC):
    scheme: str
    rate_per_second: int  # 0: no limit
    _codes: Codes

    def __init__(self, account: Account, network: Network) -> None:
        self.account = account
        self.network = network
        self.connection_limit = 4
        self.most_links = 0
        self.refusals: list[int] = []  # error codes for the next submits; 0 accepts
        self.is_mute = False
        self.seen: list[str] = []
        self.ack_seconds = 5.0
        self.part_order: Callable[[list[Item]], Iterable[Item]] = list  # such as `reversed`
        self._links: list[Link] = []
        self._queue = Queue(network, self._offer)
        self._courier = Courier(network, self._queue)
        self._recent: deque[datetime] = deque()
        self._references = itertools.cycle(range(256))

    @property
    def links(self) -> int:
        return sum(link.is_logged_in and link.is_open for link in self._links)

    def report_only_on(self, *parts: int) -> None:
        """Holds back the receipts of a long message's other parts. Parts are counted from 1."""
        self._courier.reported_parts = parts

    def release_receipts(self) -> None:
        """Sends those that `report_only_on` has held back."""
        self._courier.release()

    @asynccontextmanager
    async def serving(self, port: int = 0, tls: SSLContext | None = None) -> AsyncIterator[str]:
        async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            self._links.append(link := self._link(writer))
            await self._attend(reader, link)

        async with accepting(connected, port, tls) as bound:
            try:
                yield f"{self.scheme}{'s' if tls else ''}://127.0.0.1:{bound}"
            finally:
                self.cut()

    def text(self, msisdn: str, shortcode: str, text: str) -> Sms:
        """A handset sends a message."""
        alphabet, parts = encode(text)
        sms = Sms(self.network.clock.now(), True, shortcode, text, parts=len(parts))
        self.network.handsets[msisdn].log.append(sms)
        if self.account.numbers and shortcode not in self.account.numbers:
            sms.failure = "UNKNOWN_NUMBER"
            return sms
        if len(parts) == 1 and self.network.suffers("eight_bit"):
            alphabet, parts = Alphabet.BINARY, [text.encode("latin-1", "replace")]
        elif len(parts) == 1 and alphabet is Alphabet.GSM and self.network.suffers("packed"):
            parts = [packed(parts[0])]
        operations = self._incoming(self.network.sender(msisdn), shortcode, alphabet, parts)
        unacked = set(range(len(operations)))

        def acked(index: int) -> None:
            unacked.discard(index)
            sms.is_reported = not unacked

        items: list[Item] = [(each, partial(acked, index)) for index, each in enumerate(operations)]
        if len(items) > 1:
            items = list(self.part_order(items))
        self.network.later(self.network.faults.delay_seconds, lambda: self._queue.add(items))
        return sms

    def cut(self) -> None:
        for link in self._links:
            link.writer.transport.abort()
            link.close()

    async def ping(self) -> bool:
        """Whether there is a session, and every one answers a keep-alive."""
        links = [link for link in self._links if link.may_submit or link.may_receive]
        asks = [link.ask(self._keep_alive(), self.ack_seconds) for link in links if link.is_open]
        return bool(asks) and all(await asyncio.gather(*asks))

    def inject(self, data: bytes) -> None:
        if not (link := self._receiver()):
            raise Refusal("No receiving link is logged in.")
        link.write(data)

    @abstractmethod
    def _link(self, writer: asyncio.StreamWriter) -> Link: ...

    @abstractmethod
    async def _step(self, reader: asyncio.StreamReader, link: Link) -> None:
        """Reads one frame, and acts on it."""

    @abstractmethod
    def _keep_alive(self) -> Operation: ...

    @abstractmethod
    def _incoming(
        self, msisdn: str, shortcode: str, alphabet: Alphabet, parts: list[bytes]
    ) -> list[Operation]: ...

    async def _attend(self, reader: asyncio.StreamReader, link: Link) -> None:
        try:
            while link.is_open:
                await self._step(reader, link)
                await link.writer.drain()
        finally:
            self._links.remove(link)
            link.close()

    def _receiver(self) -> Link | None:
        return next((link for link in self._links if link.may_receive and link.is_open), None)

    async def _offer(self, operation: Operation) -> bool | None:
        if not (link := self._receiver()):
            return None
        return not self.is_mute and await link.ask(operation, self.ack_seconds)

    def _places(self, total: int) -> list[Place]:
        reference = next(self._references)
        return [Place(reference, total, number) for number in range(1, total + 1)]

    def _note(self, name: str) -> None:
        self.seen.append(name)
        if len(self.seen) > _MAX_SEEN:
            del self.seen[: _MAX_SEEN // 2]

    def _blame(self, violation: str) -> None:
        if violation:
            self.network.violations.append(f"{self.scheme}: {violation}")

    def _log_in(self, link: Link, *, may_submit: bool = True, may_receive: bool = True) -> None:
        if self.links >= self.connection_limit:
            raise Rejection(self._codes.too_many_links, "more connections than agreed")
        link.is_logged_in, link.may_submit, link.may_receive = True, may_submit, may_receive
        self.most_links = max(self.most_links, self.links)
        if may_receive:
            self._queue.resume()

    def _admit(self, submit: Submit) -> None:
        network, codes, msisdn = self.network, self._codes, submit.msisdn
        self._throttle()
        if self.refusals and (code := self.refusals.pop(0)):
            raise Rejection(code)
        if network.suffers("fail"):
            raise Rejection(codes.busy)
        if network.suffers("refuse"):
            raise Rejection(codes.vendors_own)
        is_sound = msisdn.isascii() and msisdn.isdigit() and 7 <= len(msisdn) <= 15
        if not is_sound or network.handsets[msisdn].condition is Condition.REFUSED:
            raise Rejection(codes.bad_recipient)
        if not spend(self.account, submit.content.parts):
            raise Rejection(codes.out_of_credits)

    def _throttle(self) -> None:
        if self.rate_per_second:
            now = self.network.clock.now()
            while self._recent and now - self._recent[0] >= _SECOND:
                self._recent.popleft()
            if len(self._recent) >= self.rate_per_second:
                raise Rejection(self._codes.throttled, "more submits in a second than agreed")
            self._recent.append(now)

    def _confirm(self, link: Link, answer: bytes) -> None:
        """Answers an accepted submit, if the faults allow."""
        network = self.network
        if network.suffers("hang"):
            return
        if network.suffers("drop") or network.suffers("fail_after"):
            link.close()
        link.write(answer)
