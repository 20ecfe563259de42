"""Figures that are kept once working them out has been slow, and that a periodic job renews.

No index can make a count of a million rows quick, and a page must not wait for one each time.
"""

import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime
from typing import Generic, NamedTuple, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from engine.core import Core
from engine.errors import DiskFull

_SLOW_SECONDS = 0.05
_MANY = 10_000  # fewer were slow only because the machine was busy

_KEPT = "SELECT figures FROM service_counts WHERE section = $1 AND name = $2"
_KEEP = """
    INSERT INTO service_counts VALUES ($1, $2, $3, $4, $5)
    ON CONFLICT (section, name) DO UPDATE SET figures = $3, taken_at = $4, seconds = $5
"""
_FORGET = "DELETE FROM service_counts WHERE section = $1 AND name = $2"

# Takes those to renew: each minute, but none for more than a hundredth of the time.
_DUE = """
    UPDATE service_counts SET taken_at = $1
    WHERE section = $2 AND taken_at + greatest(50, 100 * seconds) * interval '1 second' <= $1
    RETURNING name
"""


class Figures(Struct, frozen=True):
    as_of: datetime
    is_kept: bool = False  # from an earlier counting

    def rows_counted(self) -> int:
        raise NotImplementedError


Kind = TypeVar("Kind", bound=Figures)


class Keeper(NamedTuple, Generic[Kind]):
    """For one kind of figures, of any service."""

    section: str
    kind: type[Kind]
    work_out: Callable[[Core, str], Awaitable[Kind]]

    async def of(self, core: Core, name: str) -> Kind:
        async with core.database.connection() as sql:
            kept = await sql.fetchval(_KEPT, self.section, name)
        return msgspec.json.decode(kept, type=self.kind) if kept else await self._afresh(core, name)

    async def renew(self, core: Core) -> None:
        async with core.database.connection() as sql:
            due = await sql.fetch(_DUE, core.clock.now(), self.section)
        for (name,) in due:
            await self._afresh(core, name, was_kept=True)

    async def _afresh(self, core: Core, name: str, *, was_kept: bool = False) -> Kind:
        started = time.perf_counter()
        figures = await self.work_out(core, name)
        seconds = time.perf_counter() - started
        with suppress(DiskFull):
            async with core.database.connection() as sql:
                if seconds > _SLOW_SECONDS and figures.rows_counted() >= _MANY:
                    stored = msgspec.json.encode(replace(figures, is_kept=True)).decode()
                    await sql.execute(_KEEP, self.section, name, stored, figures.as_of, seconds)
                elif was_kept:
                    await sql.execute(_FORGET, self.section, name)
        return figures
