"""What a process remembers of its own commits, so that after a failover it can tell what is gone.

A transaction that matters leaves a mark: a random token, in the table `commit_marks`. We remember
our latest marks. PostgreSQL replicates commits in order, so if those have survived, then all that
we ever committed has.

A node also copies them into a small file in its spool, so that its successor can speak for it. The
file is not synced, which would double the cost of a commit. It outlives a killed process but not a
lost machine, so it names the machine's boot, and is fully believed only during that boot.
"""

import os
import secrets
import struct
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

from engine.runtime.spool import try_to_lock

_KEPT_MARKS = 32  # more than we have connections, since commits may be confirmed out of order
_MOST_REDONE = 30_000  # texts, reports and sent messages in all
_FILE_KEPT_SECONDS = 30 * 24 * 3600
_MOST_FILES = 200
_SLOT = struct.Struct("<qd")  # a token and its time


class Mark(Struct, frozen=True, array_like=True, gc=False):
    token: int
    at: datetime
    epoch: int  # see `Timeline`


class Testimony(NamedTuple):
    """One node's last marks of one epoch."""

    node: int
    marks: list[Mark]
    is_complete: bool


class Redo(NamedTuple):
    """How to write a transaction's work again. Doing so twice must change nothing."""

    work: Callable[[], Awaitable[object]]
    size: int  # how many texts, reports or messages it keeps in memory


def new_mark(now: datetime, epoch: int) -> Mark:
    return Mark(secrets.randbits(63), now, epoch)


class Witness:
    def __init__(self, folder: Path | None = None, *, is_node: bool = False) -> None:
        self.node = secrets.randbits(63) if is_node else None
        self.has_standby = False  # with none there is no failover, and nothing is kept to redo
        self.has_news = True  # something that no failover has been compared with yet
        self._folder = folder if is_node else None
        self._marks: defaultdict[int, deque[Mark]] = defaultdict(lambda: deque(maxlen=_KEPT_MARKS))
        self._redos: deque[tuple[Mark, Redo]] = deque()
        self._redo_size = 0
        self._epoch = 0
        self._own_files: list[_MarkFile] = []  # one for each epoch, and the present one last

    def begin_epoch(self, epoch: int) -> None:
        """Our earlier files stay locked, or another worker would say that we are done."""
        self._epoch, self.has_news = epoch, True
        if self._folder:
            path = self._folder / f"marks-{self.node}-{epoch}-{_boot_id()}"
            self._own_files.append(_MarkFile(path))

    def note_committed(self, mark: Mark) -> None:
        self._marks[mark.epoch].append(mark)
        if mark.epoch != self._epoch:
            self.has_news = True  # the old primary has confirmed it only now
        elif self._own_files:
            self._own_files[-1].add(mark)

    def close(self) -> None:
        while self._own_files:
            self._own_files.pop().close()

    def testimonies(self) -> Iterator[Testimony]:
        """Ours, and those of nodes on this machine that have ended."""
        if self.node:
            for marks in self._marks.values():
                yield Testimony(self.node, list(marks), is_complete=True)
        for path in self._files():
            with suppress(OSError, ValueError, struct.error):
                if testimony := _testimony_in(path):
                    yield testimony

    def _files(self) -> list[Path]:
        return list(self._folder.glob("marks-*")) if self._folder else []

    def remove_old_files(self) -> None:
        with suppress(OSError):
            newest_first = sorted(self._files(), key=lambda path: -path.stat().st_mtime)
            for place, path in enumerate(newest_first):
                if place >= _MOST_FILES or path.stat().st_mtime < time.time() - _FILE_KEPT_SECONDS:
                    path.unlink()

    # Work to do again

    def keep_redo(self, mark: Mark, redo: Redo) -> None:
        if not self.has_standby:
            return
        self._redos.append((mark, redo))
        self._redo_size += redo.size
        self.has_news |= mark.epoch != self._epoch
        while self._redo_size > _MOST_REDONE:
            self._redo_size -= self._redos.popleft()[1].size

    def redos(self) -> list[tuple[Mark, Redo]]:
        return list(self._redos)

    def forget_redos(self, *, before: datetime) -> None:
        while self._redos and self._redos[0][0].at < before:
            self._redo_size -= self._redos.popleft()[1].size


class _MarkFile:
    """A ring of marks. It is locked for as long as its node runs."""

    def __init__(self, path: Path) -> None:
        self._path, self._count = path, 0
        self._descriptor: int | None = None
        with suppress(OSError):
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o600)
            try_to_lock(self._descriptor)

    def add(self, mark: Mark) -> None:
        if self._descriptor is None:
            return
        offset, self._count = self._count % _KEPT_MARKS * _SLOT.size, self._count + 1
        try:
            os.pwrite(self._descriptor, _SLOT.pack(mark.token, mark.at.timestamp()), offset)
        except OSError:  # a file that lacks a mark would say that nothing is lost
            with suppress(OSError):
                self._path.unlink()
            self.close()

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def _testimony_in(path: Path) -> Testimony | None:
    """None while the file's node can speak for itself."""
    _, node, epoch, boot_id = path.name.split("-")
    with path.open("rb") as file:
        if path.stat().st_size == 0 or not try_to_lock(file.fileno()):
            return None
        slots = list(_SLOT.iter_unpack(file.read(_KEPT_MARKS * _SLOT.size)))
    marks = [Mark(token, datetime.fromtimestamp(at, UTC), int(epoch)) for token, at in slots]
    return Testimony(int(node), marks, is_complete=bool(boot_id) and boot_id == _boot_id())


def _boot_id() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip().replace("-", "")
    return ""
