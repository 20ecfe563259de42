"""Messages and receipts that wait for the customer. One that is not acked holds up the rest."""

import heapq
import itertools
from collections.abc import Awaitable, Callable, Iterable
from datetime import datetime, timedelta

from engine.sandbox.network import Network
from engine.sandbox.telia.centre_link import Operation

_RETRY = timedelta(seconds=10)
_KEPT = timedelta(days=8)

Item = tuple[Operation, Callable[[], None]]  # and what its ack brings about


class Queue:
    def __init__(
        self, network: Network, offer: Callable[[Operation], Awaitable[bool | None]]
    ) -> None:
        """`offer` says whether it was acked, or None if there is no link to offer it on."""
        self._network = network
        self._offer = offer
        self._waiting: list[tuple[int, datetime, Item]] = []
        self._order = itertools.count()
        self._held_until: datetime | None = None

    async def add(self, items: Iterable[Item]) -> None:
        discard_at = self._network.clock.now() + _KEPT
        for item in items:
            heapq.heappush(self._waiting, (next(self._order), discard_at, item))
        await self._flush()

    def resume(self) -> None:
        self._held_until = None
        if self._waiting:
            self._network.later(0, self._flush)

    async def _flush(self) -> None:
        clock = self._network.clock
        while self._waiting and not (self._held_until and clock.now() < self._held_until):
            _, discard_at, (operation, acked) = entry = heapq.heappop(self._waiting)
            if discard_at <= clock.now():
                continue
            if outcome := await self._offer(operation):
                acked()
                continue
            heapq.heappush(self._waiting, entry)
            if outcome is not None:
                self._held_until = clock.now() + _RETRY
                self._network.later(_RETRY.total_seconds(), self._flush)
            return
