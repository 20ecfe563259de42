"""Keeping an account's connections up, and sending over them. A protocol supplies the words."""

import asyncio
import random
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from enum import Enum
from functools import partial
from urllib.parse import urlsplit

import structlog
from msgspec import Struct
from msgspec.structs import replace

from engine.errors import Unavailable, flat_phrase, phrase
from engine.gateways.adapter import (
    Accepted,
    Call,
    Checked,
    Item,
    NotSent,
    Outcome,
    Refused,
    Result,
    Scope,
    Trouble,
    Unknown,
    Unreadable,
    for_all,
)
from engine.gateways.client import Client, Context
from engine.gateways.http import plain_tls
from engine.gateways.links.link import Broken, Build, Frame, Framer, Link, Withdrawn
from engine.gateways.links.settings import Linked

_LONGEST_BACKOFF_SECONDS = 60
_LONGEST_WAIT_FOR_WINDOW = timedelta(seconds=1)  # after that, consent is checked afresh
_BUSY_WAITS_SECONDS = (0.05, 0.25, 1, 1, 2, 4)
_log = structlog.get_logger()


class Role(Enum):
    BOTH = "transceiver"
    SENDS = "transmitter"
    RECEIVES = "receiver"


class _Slot(Struct):
    role: Role
    link: Link | None = None
    failures: int = 0
    due_at: datetime | None = None  # to connect again, or else to see whether the link lives
    trouble: str = flat_phrase("it is not connected yet")

    @property
    def live(self) -> Link | None:
        return self.link if self.link and not self.link.why_closed else None


class LinkClient(Client):
    def __init__(self, gateway: Linked, context: Context, window: int, roles: Sequence[Role]):
        super().__init__(gateway)
        self._linked = gateway
        self._context = context
        self._window = window
        self._slots = [_Slot(role) for role in roles]
        self._connecting = asyncio.Lock()
        self._reference = random.randrange(256)
        self._is_leaving = False
        # Enough to keep the windows full while the next are claimed, but no burst past the rate.
        most = 4 * window * gateway.connections
        self.most_calls = self.most_recipients = min(most, gateway.rate_per_second or most)

    @property
    def most_messages(self) -> int:
        return self.most_calls

    @abstractmethod
    def _framer(self) -> Framer: ...

    @abstractmethod
    async def _log_in(self, link: Link, role: Role) -> None:
        """Raises Broken."""

    @abstractmethod
    async def _answer(self, link: Link, frame: Frame) -> None: ...

    @abstractmethod
    def _keepalive(self, number: int) -> bytes: ...

    @abstractmethod
    def _submits(self, call: Call, recipient: str, reference: int) -> list[Build]: ...

    @abstractmethod
    def _why_busy(self, frame: Frame) -> str | None:
        """If the request was not taken, through no fault of its own."""

    @abstractmethod
    def _read_answer(self, frame: Frame, recipient: str) -> Accepted | Refused | Unknown: ...

    async def _log_out(self, link: Link) -> None:
        return

    async def tend(self, *, is_in_charge: bool) -> None:
        if not is_in_charge:
            await self._disconnect()
            return
        await asyncio.gather(*map(self._keep_up, self._slots))
        receivers = [slot for slot in self._slots if slot.role is not Role.SENDS]
        self.trouble = None if any(slot.live for slot in receivers) else receivers[0].trouble

    async def send(self, call: Call) -> Result:
        senders = [slot for slot in self._slots if slot.role is not Role.RECEIVES]
        if not any(slot.live for slot in senders):
            await self._connect(senders[0])  # the engine's pause is the backoff here
        if not (links := self._senders()):
            return for_all(call, NotSent(), Trouble(Scope.GATEWAY, senders[0].trouble))
        troubles: list[Trouble] = []
        outcomes = await asyncio.gather(
            *(self._send_to(links, call, recipient, troubles) for recipient in call.recipients)
        )
        trouble = min(troubles, key=lambda each: each.scope.value, default=None)
        return Result(dict(zip(call.recipients, outcomes, strict=True)), trouble)

    async def check(self) -> Checked:
        self._is_leaving = True  # so that it takes no message
        slot = _Slot(Role.SENDS)
        await self._connect(slot)
        if link := slot.live:
            await self._leave(link)
            return Checked(True, phrase("It accepts the login. Only a send can try a sender name."))
        return Checked(False, slot.trouble)

    async def close(self) -> None:
        await self._disconnect()

    def _senders(self) -> list[Link]:
        return [link for s in self._slots if s.role is not Role.RECEIVES and (link := s.live)]

    def _link(self, streams: tuple[asyncio.StreamReader, asyncio.StreamWriter]) -> Link:
        name, seconds = self._context.name, self._linked.timeout_seconds
        return Link(
            name, streams, self._framer(), self._answer, self._window, seconds, self._keep_unread
        )

    async def _keep_unread(self, raw: bytes, why: str) -> None:
        """Keeps and flags what we are about to turn down, since it may have been a STOP."""
        await self._commit(Unreadable(raw, why))

    async def _commit(self, item: Item) -> bool:
        """Whether it may be acknowledged. If not, the centre is to offer it again."""
        if self._is_leaving:
            return False
        try:
            await self._context.receive(item)
        except Unavailable:
            return False
        return True

    async def _send_to(
        self, links: list[Link], call: Call, recipient: str, troubles: list[Trouble]
    ) -> Outcome:
        """Part by part, so that a message whose first part is not taken is certainly not sent."""
        self._reference = (self._reference + 1) % 256
        link, taken = min(links, key=lambda each: each.load), list[Accepted]()
        start_by = min(call.start_by, self._context.clock.now() + _LONGEST_WAIT_FOR_WINDOW)

        def in_time(build: Build, number: int) -> bytes:
            if not taken and self._context.clock.now() > start_by:
                raise Withdrawn
            return build(number)

        for build in self._submits(call, recipient, self._reference):
            try:
                frame = await self._request_patiently(link, partial(in_time, build), bool(taken))
            except Withdrawn:
                return NotSent()
            except Broken as broken:
                troubles.append(Trouble(Scope.GATEWAY, str(broken)))
                return Unknown(_together(taken)) if taken or broken.may_have_left else NotSent()
            if detail := self._why_busy(frame):
                troubles.append(Trouble(Scope.GATEWAY, detail))
                return Unknown(_together(taken)) if taken else NotSent()
            answer = self._read_answer(frame, recipient)
            if isinstance(answer, Refused) and not answer.blames_message:
                troubles.append(Trouble(Scope.CALL, answer.reason))
            if not isinstance(answer, Accepted):
                return replace(answer, earlier_parts=_together(taken))
            taken.append(answer)
        return _together(taken) or Accepted(())

    async def _request_patiently(self, link: Link, build: Build, insists: bool = True) -> Frame:
        frame = await link.request(build)
        for seconds in _BUSY_WAITS_SECONDS if insists else ():
            if self._why_busy(frame):
                await asyncio.sleep(seconds)
                frame = await link.request(build)
        return frame

    async def _keep_up(self, slot: _Slot) -> None:
        now = self._context.clock.now()
        if slot.link and slot.link.why_closed:
            slot.trouble, slot.link = slot.link.why_closed, None
            self._back_off(slot)
        if slot.due_at and now < slot.due_at:
            return
        if link := slot.live:
            slot.failures = 0  # only now, so that a link that drops at once is backed off from too
            slot.due_at = now + timedelta(seconds=self._linked.keepalive_seconds)
            with suppress(Broken):
                await link.request(self._keepalive)
        else:
            await self._connect(slot)

    def _back_off(self, slot: _Slot) -> None:
        seconds = min(2 ** min(slot.failures, 10) // 2, _LONGEST_BACKOFF_SECONDS)
        slot.due_at = self._context.clock.now() + timedelta(seconds=seconds)
        slot.failures += 1

    async def _connect(self, slot: _Slot) -> None:
        failures = slot.failures
        async with self._connecting:
            if slot.live or slot.failures != failures:  # someone has just tried
                return
            address, link = urlsplit(self._linked.url), None
            try:
                async with asyncio.timeout(self._linked.timeout_seconds):
                    secure = plain_tls() if address.scheme.endswith("s") else None
                    streams = await asyncio.open_connection(
                        address.hostname, address.port, ssl=secure
                    )
                await self._log_in(link := self._link(streams), slot.role)
            except (OSError, UnicodeError, Broken) as error:
                slot.trouble = str(error) or flat_phrase("no answer in time")
                if link:
                    link.close(slot.trouble, is_fault=False)
                _log.warning("link_failed", gateway=self._context.name, cause=slot.trouble)
                self._back_off(slot)
                return
            slot.link = link
            seconds = self._linked.keepalive_seconds
            slot.due_at = self._context.clock.now() + timedelta(seconds=seconds)
            _log.info("link_up", gateway=self._context.name, role=slot.role.value)

    async def _disconnect(self) -> None:
        self._is_leaving, self.trouble = True, None
        async with self._connecting:
            await asyncio.gather(*(self._leave(link) for s in self._slots if (link := s.live)))
            for slot in self._slots:
                slot.link, slot.due_at = None, None
        self._is_leaving = False

    async def _leave(self, link: Link) -> None:
        await link.finish_answering()
        with suppress(Broken, TimeoutError):
            async with asyncio.timeout(2):
                await self._log_out(link)
        link.close(flat_phrase("we closed the connection"), is_fault=False)


def _together(parts: Sequence[Accepted]) -> Accepted | None:
    """Joins the answers to a message's parts. None if no part was taken."""
    if not parts:
        return None
    return Accepted(
        tuple(each for part in parts for each in part.ids),
        spellings=tuple(each for part in parts for each in part.spellings),
    )
