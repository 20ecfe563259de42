"""One connection to a customer, and the centre's operations on it that await an answer."""

import asyncio
from collections.abc import Callable, Iterator

from msgspec import Struct


class Operation(Struct, frozen=True):
    """It has no number until a link sends it."""

    code: int
    body: bytes = b""


class Link:
    def __init__(
        self,
        writer: asyncio.StreamWriter,
        numbers: Iterator[int],
        frame: Callable[[int, Operation], bytes],
    ) -> None:
        self.writer = writer
        self.may_submit = self.may_receive = self.is_logged_in = False
        self._numbers = numbers
        self._frame = frame
        self._awaited: dict[int, tuple[int, asyncio.Future[bool]]] = {}

    @property
    def is_open(self) -> bool:
        return not self.writer.is_closing()

    def write(self, data: bytes) -> None:
        if self.is_open:
            self.writer.write(data)

    async def ask(self, operation: Operation, seconds: float) -> bool:
        """Whether it was acked. The wait is in real time, as the socket's is."""
        if not self.is_open:
            return False
        number = next(self._numbers)
        answer: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._awaited[number] = operation.code, answer
        self.write(self._frame(number, operation))
        try:
            async with asyncio.timeout(seconds):
                return await answer
        except TimeoutError:
            return False
        finally:
            self._awaited.pop(number, None)

    def answered(self, number: int, code: int, is_ack: bool) -> None:
        asked, answer = self._awaited.get(number, (0, None))
        if answer and not answer.done():
            answer.set_result(is_ack and code == asked)

    def close(self) -> None:
        self.writer.close()
        for number in self._awaited:
            self.answered(number, 0, False)
