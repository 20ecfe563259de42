"""Keeping the delivery reports that the database cannot take, since Steam sends each only once.

A report is committed as usual, and nearly always within milliseconds. One that is still waiting
after a fifth of a second, or has been refused, is also written to the node's spool. The gateway
gets 503 all the same, since we acknowledge only what is committed. Every node replays its spool
as soon as it has a database again. A report that turns out to be there already is passed over.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime
from functools import partial

import msgspec
import structlog
from msgspec import Struct

from engine.core import Core
from engine.errors import Unavailable, counted, flat_phrase
from engine.gateways.adapter import DeliveryReport
from engine.inbound import reports
from engine.records import flag_store, flags
from engine.runtime.group_commit import GroupCommit, QueueLimits
from engine.runtime.spool import Entry, Kind

_OVERDUE_SECONDS = 0.2
_LOOK_EVERY_SECONDS = 0.05
_REPLAYED_AT_ONCE = 1000
_REPLAY = QueueLimits(most_waiting=1_000_000, wait_seconds=60, retry_seconds=0)
_log = structlog.get_logger()


class _Callback(Struct, frozen=True, array_like=True):
    """It is kept as it came, so that a node with no catalogue can keep it too."""

    gateway: str
    query: bytes


def entry_for(gateway: str, query: bytes, received_at: datetime) -> Entry:
    return Entry(received_at, msgspec.msgpack.encode(_Callback(gateway, query)))


class _Waiting(Struct):
    gateway: str
    query: bytes
    received_at: datetime
    since: float
    commit: "asyncio.Future[None]"
    is_kept: bool = False

    @property
    def is_committed(self) -> bool:
        return self.commit.done() and not self.commit.cancelled() and not self.commit.exception()


class ReportKeeper:
    def __init__(
        self, core: Core, submit: Callable[[reports.Arrival], "asyncio.Future[None]"]
    ) -> None:
        self._core = core
        self._submit = submit
        self._waiting: deque[_Waiting] = deque()
        self._watcher: asyncio.Task[None] | None = None
        self._spooled: dict[str, list[_Waiting]] = {}  # batches whose commits may yet succeed

    async def commit(self, gateway: str, report: DeliveryReport) -> None:
        """If it raises Unavailable, the report is in the spool."""
        try:
            commit = self._submit(reports.Arrival(gateway, report))
        except Unavailable as error:
            commit = asyncio.get_running_loop().create_future()
            commit.set_exception(error)
        waiting = _Waiting(gateway, report.raw, self._core.clock.now(), time.monotonic(), commit)
        self._waiting.append(waiting)
        if self._watcher is None or self._watcher.done():
            self._watcher = asyncio.create_task(self._watch())
        try:
            await commit
        except Unavailable:
            while not waiting.is_kept:
                await asyncio.sleep(_LOOK_EVERY_SECONDS)
            raise

    async def _watch(self) -> None:
        while self._waiting:
            await asyncio.sleep(_LOOK_EVERY_SECONDS)
            if overdue := self._take_overdue():
                entries = [entry_for(e.gateway, e.query, e.received_at) for e in overdue]
                try:
                    if name := await self._core.spool.put(Kind.REPORTS, entries):
                        self._spooled[name] = overdue
                finally:
                    for each in overdue:
                        each.is_kept = True
            self._forget_ended()

    def _take_overdue(self) -> list[_Waiting]:
        overdue, due_before = [], time.monotonic() - _OVERDUE_SECONDS
        while self._waiting and (
            self._waiting[0].commit.done() or self._waiting[0].since < due_before
        ):
            if not (first := self._waiting.popleft()).is_committed:
                overdue.append(first)
        return overdue

    def _forget_ended(self) -> None:
        """On a node that is only busy they get through after all, and need no replaying."""
        for name, batch in list(self._spooled.items()):
            if not all(each.commit.done() for each in batch):
                break
            del self._spooled[name]
            if all(each.is_committed for each in batch):
                self._core.spool.remove(name)

    async def replay(self) -> bool:
        self._forget_ended()
        return await replay(self._core, passing_over=frozenset(self._spooled))

    async def drain(self) -> None:
        if self._watcher:
            await self._watcher
        self._forget_ended()


async def replay(core: Core, passing_over: frozenset[str] = frozenset()) -> bool:
    """Commits the oldest reports in the spool, and tells whether more may be left."""
    spool = core.spool
    await _flag_dropped(core)
    if not (names := [each for each in spool.names(Kind.REPORTS) if each not in passing_over]):
        return False
    with spool.turn() as is_ours:
        if not is_ours:
            return False
        await core.refresh()
        taken, arrivals, unreadable = _read(core, names)
        commits = GroupCommit("spooled", partial(reports.commit_reports, core), _REPLAY)
        for result in await asyncio.gather(*map(commits.submit, arrivals), return_exceptions=True):
            if isinstance(result, Unavailable):
                raise result
            unreadable += result is not None
        if unreadable:
            await _flag(
                core,
                flat_phrase(
                    "{unreadable} of its reports or files could not be read or stored.",
                    unreadable=unreadable,
                ),
            )
        for name in taken:
            spool.remove(name)
        _log.info("spooled_reports_replayed", count=len(arrivals))
    return len(taken) < len(names)


def _read(core: Core, names: list[str]) -> tuple[list[str], list[reports.Arrival], int]:
    """Gives the batches that it took, their reports, and how many things it could not read."""
    taken, arrivals, unreadable = [], [], 0
    for name in names:
        taken.append(name)
        try:
            entries = core.spool.read(name)
        except ValueError:
            entries, unreadable = [], unreadable + 1
        for entry in entries:
            callback = msgspec.msgpack.decode(entry.data, type=_Callback)
            gateway = core.revision.past.present_gateway(callback.gateway)
            if callbacks := core.revision.callbacks.get(gateway):
                report = callbacks.read_report(callback.query)
                report = core.revision.numbering(gateway).report(report)
                arrivals.append(reports.Arrival(gateway, report, entry.at))
            else:
                unreadable += 1  # its gateway has been removed
        if len(arrivals) >= _REPLAYED_AT_ONCE:
            break
    return taken, arrivals, unreadable


async def _flag_dropped(core: Core) -> None:
    if count := core.spool.dropped_reports:
        lost = counted(
            "It was full, and {count} delivery report was lost.",
            "It was full, and {count} delivery reports were lost.",
            count,
        )
        await _flag(core, lost)
        core.spool.dropped_reports -= count


async def _flag(core: Core, what: str) -> None:
    async with core.transaction() as tx:
        detail = flat_phrase("{what} Settle their charges from the gateway's statement.", what=what)
        subject = flat_phrase("a node's spool, {now:%Y-%m-%d %H:%M:%S} UTC", now=tx.now)
        flag = flags.Flag(flags.Kind.UNREADABLE, subject, None, detail)
        await flag_store.raise_all(tx.sql, [flag], tx.now)
