"""Whether the database's disk is full, or soon will be.

A database on a full disk answers queries, and even takes the writes that fit into pages that it
already has. So being able to reach it proves nothing, and we go by three other signs:

- One of our own transactions has just been refused for want of room.
- The server cannot write a temporary file beside our tables. That works on any server, and needs no
  rights, no locks and no write-ahead log.
- The file system says so. We can ask only that of the embedded server, so only there can we warn
  beforehand, or tell why a server that cannot write its log has stopped.
"""

import shutil
import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import asyncpg
from msgspec import Struct

from engine.database.sql import Sql
from engine.errors import DiskFull, phrase

DATA_LINK = "piippu-data"  # beside the embedded server's socket; it points at the data

_MB = 2**20
_FULL_BYTES = 1 * _MB
_NEEDED_TO_RUN_BYTES = 32 * _MB  # two files of the write-ahead log
_LEAST_MARGIN_BYTES, _MOST_MARGIN_BYTES = 100 * _MB, 5120 * _MB
_REFUSAL_COUNTS_SECONDS = 10

_MAKE_ROOM = phrase("Make room on it, and Piippu goes on by itself.")

# The tablespaces that our tables and indexes are in. '' stands for the database's own.
_TABLESPACES = """
    SELECT DISTINCT coalesce(quote_ident(spcname), '')
    FROM pg_class c LEFT JOIN pg_tablespace t ON t.oid = reltablespace
    WHERE relnamespace = (SELECT relnamespace FROM pg_class WHERE oid = 'messages'::regclass)
        AND (t.oid IS NULL OR has_tablespace_privilege(t.oid, 'CREATE'))
"""

# Has the server hold a megabyte with too little memory for it, so that it goes to a file.
_WRITE_A_FILE = """
    SET LOCAL work_mem = '64kB';
    WITH held AS MATERIALIZED (SELECT repeat('x', 1000) FROM generate_series(1, 1000))
    SELECT count(*) FROM held
"""


class DiskState(Struct, frozen=True):
    is_full: bool = False
    is_low: bool = False  # also while it is full
    free_bytes: int | None = None  # None where we cannot see the disk

    @property
    def trouble(self) -> str | None:
        """What to tell a person, if anything."""
        size = None if self.free_bytes is None else self.free_bytes // _MB
        if self.is_full and size is None:
            return phrase(
                "The database's disk is full, so texts are refused. {advice}", advice=_MAKE_ROOM
            )
        if self.is_full:
            return phrase(
                "The database's disk is full ({size} MB free), so texts are refused. {advice}",
                size=size,
                advice=_MAKE_ROOM,
            )
        if self.is_low:
            return phrase(
                "The database's disk is nearly full ({size} MB free). "
                "Make room before texts are refused.",
                size=size,
            )
        return None


class Disk:
    """What this process knows of one database's disk."""

    def __init__(self, data_folder: Path | None) -> None:
        self._data_folder = data_folder
        self._has_failed_trial = False
        self._tried_at = self._refused_at = float("-inf")
        self.last_logged = DiskState()

    def state(self) -> DiskState:
        """Sums up what is known, without asking the database."""
        was_refused = time.monotonic() - self._refused_at < _REFUSAL_COUNTS_SECONDS
        seen = seen_in(self._data_folder)
        is_full = seen.is_full or was_refused or self._has_failed_trial
        return DiskState(is_full, is_full or seen.is_low, seen.free_bytes)

    def is_trial_due(self, every_seconds: float) -> bool:
        """While the disk is full one always is, so that room is noticed at once."""
        return time.monotonic() - self._tried_at >= every_seconds or self.state().is_full

    def note_refusal(self) -> None:
        self._refused_at = time.monotonic()

    def note_trial(self, *, has_room: bool) -> None:
        if has_room and self._has_failed_trial:  # room has been made since the refusals
            self._refused_at = float("-inf")
        self._has_failed_trial, self._tried_at = not has_room, time.monotonic()


@lru_cache(maxsize=64)
def disk_of(url: str, data_folder: Path | None) -> Disk:
    """Gives the one that all of a process's pools to the URL share."""
    return Disk(data_folder)


async def try_writing(sql: Sql) -> None:
    """Writes a temporary file wherever our tables are, and fails as they would for want of room."""
    await sql.execute("BEGIN READ ONLY")
    with suppress(asyncpg.ConfigurationLimitExceededError):  # temp_file_limit forbids it
        for (tablespace,) in await sql.fetch(_TABLESPACES):
            await sql.execute("SELECT set_config('temp_tablespaces', $1, true)", tablespace)
            await sql.execute(_WRITE_A_FILE)
    await sql.execute("ROLLBACK")


def as_disk_full(error: BaseException) -> DiskFull | None:
    """Recognises the server's complaint. For a quota that has run out, it has no code."""
    is_quota = isinstance(error, asyncpg.InternalServerError) and "quota exceeded" in str(error)
    if isinstance(error, asyncpg.DiskFullError) or is_quota:
        return DiskFull(f"The database's disk is full. {_MAKE_ROOM}")
    return None


def folder_behind(host: str) -> Path | None:
    """Gives the data folder, if the host is the embedded server's socket."""
    with suppress(OSError):
        return (Path(host) / DATA_LINK).readlink() if host.startswith("/") else None
    return None


def seen_in(data_folder: Path | None) -> DiskState:
    """Asks the file system. If the write-ahead log has a disk of its own, the worse counts."""
    states = []
    for folder in (data_folder, data_folder / "pg_wal") if data_folder else ():
        with suppress(OSError):
            total, _, free = shutil.disk_usage(folder)
            margin = min(max(total // 10, _LEAST_MARGIN_BYTES), _MOST_MARGIN_BYTES)
            if total:  # some file systems do not keep count
                states.append(DiskState(free < _FULL_BYTES, free < margin, free))
    return min(states, key=lambda each: (not each.is_low, each.free_bytes), default=DiskState())


def why_down(data_folder: Path | None) -> DiskFull | None:
    """Blames the disk for an embedded server that is down, if there is too little room to run."""
    free = seen_in(data_folder).free_bytes
    if free is None or free >= _NEEDED_TO_RUN_BYTES:
        return None
    return DiskFull(
        f"The database's disk is full ({free // _MB} MB free for {data_folder}), so the embedded "
        f"PostgreSQL cannot run. {_MAKE_ROOM}"
    )
