"""How far each long import has got. It is in the database, since any node may be asked."""

import time
import uuid
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from datetime import timedelta
from typing import Literal

from msgspec import Struct

from engine.core import Core
from engine.errors import Unavailable

Stage = Literal["reading", "checking", "storing"]

_EVERY_SECONDS = 1.0
_ABANDONED_AFTER = timedelta(minutes=5)  # its node has died

_NOTE = """
    INSERT INTO running_imports VALUES ($1, $2, $3, $4, $5, $6, $7)
    ON CONFLICT (id) DO UPDATE SET stage = $4, done = $5, total = $6, updated_at = $7
"""
_FORGET = "DELETE FROM running_imports WHERE id = $1 OR updated_at < $2"
_STARTED_BY = """
    SELECT kind, stage, done, total FROM running_imports
    WHERE started_by = $1 AND updated_at >= $2 ORDER BY id LIMIT 20
"""


class RunningImport(Struct, frozen=True):
    kind: str
    stage: Stage
    done: int  # rows
    total: int


# The command sets this, to draw a bar.
watcher: ContextVar[Callable[[RunningImport], None] | None] = ContextVar("watcher", default=None)


class Tracker:
    """Notes an import's progress about once a second. A short import leaves no note at all."""

    def __init__(self, core: Core, kind: str, started_by: str) -> None:
        self._core = core
        self._kind = kind
        self._started_by = started_by
        self._id = uuid.uuid4()
        self._next_note_at = time.monotonic() + _EVERY_SECONDS
        self._has_noted = False

    async def reading(self, done: int, total: int) -> None:
        await self.note("reading", done, total)

    async def note(self, stage: Stage, done: int, total: int) -> None:
        if time.monotonic() < self._next_note_at:
            return
        self._next_note_at, self._has_noted = time.monotonic() + _EVERY_SECONDS, True
        if watch := watcher.get():
            watch(RunningImport(self._kind, stage, done, total))
        about = self._id, self._kind, self._started_by
        await self._execute(_NOTE, *about, stage, done, total, self._core.clock.now())

    async def close(self) -> None:
        if self._has_noted:
            await self._execute(_FORGET, self._id, self._core.clock.now() - _ABANDONED_AFTER)

    async def _execute(self, query: str, *arguments: object) -> None:
        with suppress(Unavailable):  # a lost note is no reason to stop the import
            async with self._core.database.connection() as sql:
                await sql.execute(query, *arguments)


@asynccontextmanager
async def tracking(core: Core, kind: str, started_by: str) -> AsyncIterator[Tracker]:
    tracker = Tracker(core, kind, started_by)
    try:
        yield tracker
    finally:
        await tracker.close()


async def started_by(core: Core, actor: str) -> list[RunningImport]:
    async with core.database.connection() as sql:
        rows = await sql.fetch(_STARTED_BY, actor, core.clock.now() - _ABANDONED_AFTER)
    return [RunningImport(*row) for row in rows]
