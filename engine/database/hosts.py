"""Finding the primary among a URL's hosts, and remembering where it was.

The host that served last time is tried first, and then the others in their order. One that fails or
is read-only is passed over at once. One that says nothing gets a head start, after which all the
rest are tried beside it. So a host that hangs costs two seconds, and costs them once.

All the pools and connections that a process has to one URL share one `Hosts`. When any of them
finds that the server has gone or moved, a new `era` begins, and the pools replace what they opened
in the old one.
"""

import asyncio
import random
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from functools import lru_cache
from typing import Any

import structlog

from engine.database import disk
from engine.database.connecting import HostFailed, Opened, open_to
from engine.database.target import Host, Target
from engine.database.url import HOW_TO_ESCAPE
from engine.errors import Refusal, Unavailable

_HEAD_START_SECONDS = 2

_log = structlog.get_logger()


class Hosts:
    def __init__(self) -> None:
        self.current: Host | None = None
        self.era = 0

    def distrust(self) -> None:
        """Has every pool replace its connections."""
        self.era += 1

    async def open(
        self,
        target: Target,
        settings: Mapping[str, str],
        *,
        settles_for_less: bool,
        **driver_options: Any,
    ) -> Opened:
        """Connects to the primary. Where there is none, it may settle for a read-only server."""
        search = _Search(target, lambda host: open_to(host, target, settings, driver_options))
        opened = await search.run(
            self._in_order(target), settles_for_less=settles_for_less or target.wish.is_for_reading
        )
        if opened.role in target.wish.best and opened.host != self.current:
            if self.current:
                _log.warning("database_moved", host=str(opened.host))
                self.distrust()
            self.current = opened.host
        return opened

    def _in_order(self, target: Target) -> list[Host]:
        hosts = list(target.hosts)
        if target.is_shuffled:
            random.shuffle(hosts)
        return sorted(hosts, key=lambda host: host != self.current)


@lru_cache(maxsize=64)
def hosts_of(url: str) -> Hosts:
    return Hosts()


class _Search:
    """One round of the hosts."""

    def __init__(self, target: Target, open_to: Callable[[Host], Awaitable[Opened]]) -> None:
        self._target = target
        self._open_to = open_to
        self._tries: list[asyncio.Task[None]] = []
        self._opened: list[Opened] = []
        self._causes: dict[Host, str] = {}
        self._refusal: Refusal | None = None

    async def run(self, hosts: list[Host], *, settles_for_less: bool) -> Opened:
        wish, chosen = self._target.wish, None
        try:
            await self._try_until_found(deque(hosts))
            for roles in (wish.best, wish.failing_that if settles_for_less else ()):
                if chosen := next((each for each in self._opened if each.role in roles), None):
                    return chosen
            raise self._refusal or self._failure()
        finally:
            for task in self._tries:
                task.cancel()
            for each in self._opened:
                if each is not chosen:
                    each.sql.terminate()

    async def _try_until_found(self, waiting: deque[Host]) -> None:
        running: set[asyncio.Task[None]] = set()
        is_stalled = False
        while (waiting or running) and not self._has_found():
            for _ in range(len(waiting) if is_stalled else min(len(waiting), 1)):
                self._tries.append(task := asyncio.create_task(self._try(waiting.popleft())))
                running.add(task)
            ended, running = await asyncio.wait(
                running, timeout=_HEAD_START_SECONDS, return_when=asyncio.FIRST_COMPLETED
            )
            is_stalled = not ended
            for task in ended:
                task.result()  # raises only for a fault of ours

    def _has_found(self) -> bool:
        return any(each.role in self._target.wish.best for each in self._opened)

    async def _try(self, host: Host) -> None:
        try:
            opened = await self._open_to(host)
        except HostFailed as failure:
            self._causes[host] = str(failure)
        except Refusal as refusal:
            self._refusal = refusal
        else:
            self._opened.append(opened)
            self._causes[host] = f"it is {opened.role.value}"

    def _failure(self) -> Unavailable:
        """Says what became of each host."""
        target = self._target
        if full := disk.why_down(target.data_folder):
            return full
        if target.may_be_misread:
            causes = f"{'; '.join(self._causes.values())}. {HOW_TO_ESCAPE}"
        else:
            causes = "; ".join(f"{host}: {self._causes[host]}" for host in target.hosts) + "."
        if self._opened and not target.wish.failing_that:
            causes += " None fits target_session_attrs."
        return Unavailable(" ".join([f"The database cannot be reached: {causes}", *target.unused]))
