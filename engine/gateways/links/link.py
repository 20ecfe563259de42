"""One connection to an SMS centre: numbered requests in a window, and answers to its own."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from typing import Protocol

import structlog
from msgspec import Struct

from engine.errors import flat_phrase

_MOST_BEING_ANSWERED = 500  # past this we stop reading, and the centre has to wait
_log = structlog.get_logger()


class Frame(Struct, frozen=True):
    number: int
    operation: int
    is_answer: bool
    raw: bytes


class Garbage(Exception):
    """The stream cannot be followed any further."""


class Broken(Exception):
    def __init__(self, why: str, *, may_have_left: bool = False) -> None:
        super().__init__(why)
        self.may_have_left = may_have_left


class Withdrawn(Exception):
    """When its turn came, the request was no longer wanted."""


class Framer(Protocol):
    numbers: range

    def feed(self, data: bytes) -> Iterator[Frame]:
        """The frames that are now whole. Raises Garbage, and keeps no more than one frame."""


Build = Callable[[int], bytes]  # a request, given its number
Answerer = Callable[["Link", Frame], Awaitable[None]]
Keeper = Callable[[bytes, str], Awaitable[object]]  # of bytes that cannot be read, given why


class Link:
    def __init__(
        self,
        gateway: str,
        streams: tuple[asyncio.StreamReader, asyncio.StreamWriter],
        framer: Framer,
        answer: Answerer,
        window: int,
        timeout_seconds: float,
        keep_garbage: Keeper | None = None,
    ) -> None:
        self.why_closed: str | None = None
        self.load = 0  # requests under way, or waiting for the window
        self._gateway = gateway
        self._reader, self._writer = streams
        self._framer = framer
        self._answer = answer
        self._keep_garbage = keep_garbage
        self._timeout_seconds = timeout_seconds
        self._window = asyncio.Semaphore(window)
        self._turn = 0
        self._awaited: dict[int, asyncio.Future[Frame | None]] = {}
        self._answering: set[asyncio.Task[None]] = set()
        self._reading = asyncio.create_task(self._read())

    async def request(self, build: Build) -> Frame:
        """Raises Broken. A request that is not answered in time ends the connection."""
        self.load += 1
        try:
            async with self._window:
                return await self._exchange(build)
        finally:
            self.load -= 1

    async def write(self, data: bytes) -> None:
        if not self.why_closed and not self._writer.is_closing():
            self._writer.write(data)
            with suppress(OSError):
                await self._writer.drain()

    async def finish_answering(self) -> None:
        if others := self._answering - {asyncio.current_task()}:
            await asyncio.wait(others, timeout=self._timeout_seconds)

    def close(self, why: str, *, is_fault: bool = True) -> None:
        if self.why_closed:
            return
        self.why_closed = why
        if is_fault:
            _log.warning("link_lost", gateway=self._gateway, cause=why)
            self._writer.transport.abort()
        else:
            self._writer.close()
        self._reading.cancel()
        for awaited in self._awaited.values():
            if not awaited.done():
                awaited.set_result(None)

    async def _exchange(self, build: Build) -> Frame:
        if self.why_closed or self._writer.is_closing():
            raise Broken(self.why_closed or flat_phrase("the connection is closed"))
        number, loop = self._free_number(), asyncio.get_running_loop()
        self._writer.write(build(number))
        awaited: asyncio.Future[Frame | None] = loop.create_future()
        self._awaited[number] = awaited
        seconds = self._timeout_seconds
        timer = loop.call_later(
            seconds, self.close, flat_phrase("no answer in {seconds:g} s", seconds=seconds)
        )
        try:
            if frame := await awaited:
                return frame
        finally:
            timer.cancel()
            del self._awaited[number]
        raise Broken(self.why_closed or "", may_have_left=True)

    def _free_number(self) -> int:
        numbers = self._framer.numbers
        while (number := numbers[self._turn % len(numbers)]) in self._awaited:
            self._turn += 1
        self._turn += 1
        return number

    async def _read(self) -> None:
        data, has_made_sense = b"", False
        try:
            while data := await self._reader.read(65536):
                for frame in self._framer.feed(data):
                    has_made_sense = True
                    await self._take(frame)
            self.close(flat_phrase("the other end closed the connection"))
        except Garbage as garbage:
            why = flat_phrase("it sent garbage: {garbage}", garbage=garbage)
            try:
                if has_made_sense and self._keep_garbage:  # or else it is no SMS centre at all
                    await self._keep_garbage(data, why)
            finally:
                self.close(why)
        except OSError as error:
            self.close(str(error) or type(error).__name__)

    async def _take(self, frame: Frame) -> None:
        if frame.is_answer:
            if (awaited := self._awaited.get(frame.number)) and not awaited.done():
                awaited.set_result(frame)
            return
        while len(self._answering) >= _MOST_BEING_ANSWERED:
            await asyncio.wait(self._answering, return_when=asyncio.FIRST_COMPLETED)
        self._answering.add(task := asyncio.create_task(self._answer_safely(frame)))
        task.add_done_callback(self._answering.discard)

    async def _answer_safely(self, frame: Frame) -> None:
        try:
            await self._answer(self, frame)
        except Exception:
            _log.exception("frame_failed", gateway=self._gateway)
            self.close(flat_phrase("we could not answer a request"))
