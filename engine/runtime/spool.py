"""A node's own small store, for what would be lost if only the database had it.

It is a folder of files, each a batch of entries of one kind. A file appears only when it is whole
and on the disk, and is deleted when it has been dealt with. So any process may work on any file:
the workers of one node share a folder, and a new node takes over what a killed one left.

A batch that cannot be written is kept in memory instead, which is better than nothing.
"""

import asyncio
import fcntl
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from enum import StrEnum
from pathlib import Path

import msgspec
import structlog
from msgspec import Struct

from engine.runtime import metrics

MOST_BYTES_ON_DISK = 256 * 2**20  # of each kind
MOST_BYTES_IN_MEMORY = 32 * 2**20
_BLOCK_BYTES = 4096  # what even the smallest file takes
_RECOUNT_SECONDS = 5  # others write here too
_log = structlog.get_logger()


class Kind(StrEnum):
    REPORTS = "reports"  # that could not be committed
    WITHDRAWALS = "withdrawals"  # that were, but that a failover may yet lose


class Entry(Struct, frozen=True, array_like=True):
    at: datetime
    data: bytes
    msisdn: str | None = None  # the number whose erasure must remove it


class _Usage(Struct):
    bytes: int = 0
    counted_at: float = -_RECOUNT_SECONDS


def why_unwritable(folder: Path) -> str | None:
    """Makes the folder if need be, and tries writing in it."""
    try:
        for each in reversed((folder, *folder.parents[:2])):
            each.mkdir(mode=0o700, parents=True, exist_ok=True)
        (trial := folder / f".trial-{os.getpid()}").write_bytes(b"\0")
        trial.unlink()
    except OSError as error:
        return error.strerror or str(error)
    return None


def write_durably(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    with _opened(path.parent) as folder:
        os.fsync(folder)


class Spool:
    def __init__(self, folder: Path | None) -> None:
        """With no folder, all of it is in memory."""
        self.folder = folder
        self.dropped_reports = 0  # past the bounds, and not yet flagged
        self._memory: dict[str, bytes] = {}  # by the name that the file would have had
        self._memory_bytes = 0
        self._usage = {kind: _Usage() for kind in Kind}
        self._is_failing = False
        self._last_stamp = 0

    async def put(self, kind: Kind, entries: Sequence[Entry]) -> str | None:
        """Keeps a batch, and gives its name. None if there is no room for it anywhere."""
        self._last_stamp = max(time.time_ns(), self._last_stamp + 1)
        name = f"{kind}-{self._last_stamp:020}-{os.getpid()}"
        data = msgspec.msgpack.encode(entries)
        if await self._write_in_thread(kind, name, data):
            place = "disk"
        elif self._memory_bytes + len(data) <= MOST_BYTES_IN_MEMORY:
            place = "memory"
            self._keep_in_memory(name, data)
        else:
            place = "dropped"
            self.dropped_reports += len(entries) if kind is Kind.REPORTS else 0
            _log.error("spool_full", kind=kind, dropped=len(entries))
        metrics.SPOOLED.labels(kind, place).inc(len(entries))
        return None if place == "dropped" else name

    async def _write_in_thread(self, kind: Kind, name: str, data: bytes) -> bool:
        if self.folder is None:
            return False
        return await asyncio.to_thread(self._write, kind, self.folder / name, data)

    def _write(self, kind: Kind, path: Path, data: bytes) -> bool:
        try:
            usage = self._usage_of(kind)
            if usage.bytes + len(data) > MOST_BYTES_ON_DISK:
                raise OSError("the spool has reached its limit")
            write_durably(path, data)
        except OSError as error:
            if not self._is_failing:
                _log.warning("spool_in_memory", cause=error.strerror or str(error))
            self._is_failing = True
            return False
        usage.bytes += max(len(data), _BLOCK_BYTES)
        self._is_failing = False
        return True

    def _usage_of(self, kind: Kind) -> _Usage:
        usage = self._usage[kind]
        if time.monotonic() - usage.counted_at >= _RECOUNT_SECONDS:
            usage.counted_at, usage.bytes = time.monotonic(), 0
            for file in self._files(kind):
                with suppress(FileNotFoundError):
                    usage.bytes += max(file.stat().st_size, _BLOCK_BYTES)
        return usage

    def _keep_in_memory(self, name: str, data: bytes) -> None:
        self._memory_bytes += len(data) - len(self._memory.get(name, b""))
        self._memory[name] = data

    def take_over(self, other: "Spool") -> None:
        """What it has in memory."""
        self.dropped_reports += other.dropped_reports
        for name, data in other._memory.items():
            self._keep_in_memory(name, data)

    def _files(self, kind: Kind) -> list[os.DirEntry[str]]:
        with suppress(OSError):
            if self.folder:
                return [each for each in os.scandir(self.folder) if each.name.startswith(kind)]
        return []

    def names(self, kind: Kind) -> list[str]:
        """Of its batches, oldest first."""
        in_memory = (name for name in list(self._memory) if name.startswith(kind))
        return sorted((*in_memory, *(each.name for each in self._files(kind))))

    def read(self, name: str) -> list[Entry]:
        """Empty if someone else has just removed it. Raises ValueError if it is damaged."""
        data = self._memory.get(name)
        if data is None and self.folder:
            with suppress(FileNotFoundError):
                data = (self.folder / name).read_bytes()
        return [] if data is None else msgspec.msgpack.decode(data, type=list[Entry])

    def remove(self, name: str) -> None:
        self._memory_bytes -= len(self._memory.pop(name, b""))
        if self.folder:
            (self.folder / name).unlink(missing_ok=True)

    def rewrite(self, name: str, entries: Sequence[Entry]) -> None:
        """Leaves only these in the batch."""
        if not entries:
            self.remove(name)
        elif name in self._memory or self.folder is None:
            self._keep_in_memory(name, msgspec.msgpack.encode(entries))
        else:
            write_durably(self.folder / name, msgspec.msgpack.encode(entries))

    @contextmanager
    def turn(self) -> Iterator[bool]:
        """Says whether it is our turn to replay or rewrite batches. One process at a time may."""
        if self.folder is None or not self.folder.is_dir():
            yield True
            return
        with _opened(self.folder) as folder:
            yield try_to_lock(folder)

    def remove_abandoned_drafts(self) -> None:
        """What a process was writing when it was killed."""
        for draft in self.folder.glob(".*") if self.folder else ():
            with suppress(OSError):
                if draft.stat().st_mtime < time.time() - 60:
                    draft.unlink()

    @property
    def has_reports_in_memory(self) -> bool:
        return any(name.startswith(Kind.REPORTS) for name in self._memory)


def try_to_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
