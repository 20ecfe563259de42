"""Requests that arrive together share one transaction, and so one wait for the disk.

There is no timer: a lone request goes at once, and a group is whatever came while the last one
was being decided. The `commit` function gets a group's items, and returns an answer for each.

Two groups may be under way, so that we decide one while PostgreSQL writes the other. `commit` gets
a function, `make_way`, to call once the next group may start; if it never does, the next waits
for its end. Texts make way only when they hold their locks, so that one subscriber's are decided
in the order in which they came. Reports make way sooner, since their order does not matter.

    group 1:  lock, load, decide | write, commit
    group 2:                     | lock, load, decide | write, commit
                              make_way

The overlap works best if the two are of a size. So a crowd is halved, and a few requests that come
behind a large group wait for it to commit.

A request is answered only after its commit. If a group fails, it is halved and tried again until
the item at fault is alone, so that one bad request fails no other. The next group may then
overtake the second half, as a request to another node always can, so no promise rests on order.
"""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import asyncpg
import structlog
from msgspec import Struct

from engine.errors import Unavailable
from engine.runtime import metrics

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# In a flood the process is busy refusing requests, so each round trip is slow. A group must then be
# large to get much done.
_LARGEST_GROUP = 1000
_MOST_IN_FLIGHT = 2
_MOST_RACES = 2
_RETRY_EVERY_SECONDS = 0.2
_CROWD = 16  # fewer are not worth a second transaction
_log = structlog.get_logger()

# Another node got there first. We were certainly rolled back, and will now see what it wrote.
_RACES = (asyncpg.UniqueViolationError, asyncpg.TransactionRollbackError)


class QueueLimits(NamedTuple):
    """Past any of these, a request fails as Unavailable."""

    most_waiting: int
    wait_seconds: float  # in the queue
    retry_seconds: float  # for a lost database; only where committing twice does no harm


class _Waiting(Struct, Generic[Item, Answer]):
    item: Item
    answer: "asyncio.Future[Answer]"
    since: float


class GroupCommit(Generic[Item, Answer]):
    def __init__(
        self,
        name: str,
        commit: Callable[[Sequence[Item], Callable[[], None]], Awaitable[Sequence[Answer]]],
        limits: QueueLimits,
    ) -> None:
        self._name = name
        self._duration = metrics.COMMIT.labels(name)
        self._commit = commit
        self._limits = limits
        self._queue: deque[_Waiting[Item, Answer]] = deque()
        self._runner: asyncio.Task[None] | None = None
        self._in_flight: dict[asyncio.Task[None], int] = {}  # each with its group's size
        self._change = asyncio.Event()  # a request has come, or a group has ended

    def submit(self, item: Item) -> "asyncio.Future[Answer]":
        """Done once the item is committed."""
        if len(self._queue) >= self._limits.most_waiting:
            raise Unavailable("Too many requests are waiting.")
        answer: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._queue.append(_Waiting(item, answer, time.monotonic()))
        self._change.set()
        if self._runner is None or self._runner.done():
            self._runner = asyncio.create_task(self._run())
        return answer

    async def drain(self) -> None:
        if self._runner:
            await self._runner
        await asyncio.gather(*self._in_flight)

    async def _run(self) -> None:
        while self._queue:
            while not self._may_start():
                self._change.clear()
                await self._change.wait()
            self._refuse_stale()
            if size := self._next_size():
                await self._start([self._queue.popleft() for _ in range(size)])

    def _may_start(self) -> bool:
        """Behind a large group, only one of about its size is worth starting."""
        ahead = sum(self._in_flight.values())
        is_worth_it = ahead <= _CROWD or len(self._queue) >= ahead * 3 // 4
        return is_worth_it and len(self._in_flight) < _MOST_IN_FLIGHT

    def _refuse_stale(self) -> None:
        stale_before = time.monotonic() - self._limits.wait_seconds
        while self._queue and self._queue[0].since < stale_before:
            _fail([self._queue.popleft()], Unavailable("The request waited too long."))

    def _next_size(self) -> int:
        """Half of all that are waiting or under way, so that the next group can be as large."""
        half = (len(self._queue) + sum(self._in_flight.values()) + 1) // 2
        return min(len(self._queue), max(half, _CROWD), _LARGEST_GROUP)

    async def _start(self, group: list[_Waiting[Item, Answer]]) -> None:
        """Returns when the group has made way, or has ended."""

        def ended(task: "asyncio.Task[None]") -> None:
            del self._in_flight[task]
            way_is_clear.set()
            self._change.set()

        way_is_clear = asyncio.Event()
        task = asyncio.create_task(self._answer(group, way_is_clear.set))
        self._in_flight[task] = len(group)
        task.add_done_callback(ended)
        await way_is_clear.wait()

    async def _answer(
        self, group: list[_Waiting[Item, Answer]], make_way: Callable[[], None]
    ) -> None:
        try:
            with self._duration.time():
                answers = await self._commit_with_retries(
                    [waiting.item for waiting in group], make_way
                )
        except Unavailable as error:
            _log.warning("group_refused", queue=self._name, count=len(group), cause=str(error))
            _fail(group, error)
        except Exception as error:
            if len(group) == 1:
                _log.exception("commit_failed", queue=self._name)
                _fail(group, error)
            else:  # halve it until the bad item is alone
                await self._answer(group[: len(group) // 2], make_way)
                await self._answer(group[len(group) // 2 :], make_way)
        else:
            for waiting, answer in zip(group, answers, strict=True):
                if not waiting.answer.done():
                    waiting.answer.set_result(answer)

    async def _commit_with_retries(
        self, items: list[Item], make_way: Callable[[], None]
    ) -> Sequence[Answer]:
        give_up_at, races = time.monotonic() + self._limits.retry_seconds, 0
        while True:
            try:
                return await self._commit(items, make_way)
            except _RACES:
                races += 1
                if races > _MOST_RACES:
                    raise
            except Unavailable:
                if time.monotonic() >= give_up_at:
                    raise
                await asyncio.sleep(_RETRY_EVERY_SECONDS)


def _fail(group: Sequence[_Waiting[Item, Answer]], error: Exception) -> None:
    for waiting in group:
        if not waiting.answer.done():
            waiting.answer.set_exception(error)
