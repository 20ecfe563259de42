"""Who changed what. A change commits with its line, whatever route it came by."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from typing import Literal

from msgspec import Struct

from engine.core import Core, Transaction
from engine.records.paging import Page, order_of, page_of
from engine.records.scanning import Days, ids_during

# Set where a request or a command comes in.
actor: ContextVar[str] = ContextVar("actor", default="piippu")
_watched: ContextVar[set[str] | None] = ContextVar("watched", default=None)

_SORTS = {"time": "id", "actor": "actor"}

# A column's different values, by hopping along its index from each to the next.
_DIFFERENT = """
    WITH RECURSIVE found (value) AS (
        SELECT min({0}) FROM audit_log
        UNION ALL
        SELECT (SELECT min({0}) FROM audit_log WHERE {0} > value) FROM found WHERE value IS NOT NULL
    ) SELECT value FROM found WHERE value IS NOT NULL LIMIT 1000
"""


class Line(Struct, frozen=True):
    id: int
    at: datetime
    actor: str
    action: str
    subject: str


@contextmanager
def watching() -> Iterator[set[str]]:
    """Gives the actions that are recorded inside it."""
    token = _watched.set(actions := set[str]())
    try:
        yield actions
    finally:
        _watched.reset(token)


async def record(tx: Transaction, action: str, subject: object) -> None:
    tx.leave_mark()
    if (actions := _watched.get()) is not None:
        actions.add(action)
    query = "INSERT INTO audit_log (at, actor, action, subject) VALUES ($1, $2, $3, $4)"
    await tx.sql.execute(query, tx.now, actor.get(), action, str(subject)[:1000])


class Filters(Struct, frozen=True):
    actor: str | None = None
    action: str | None = None
    days: Days = Days()


_EVERYTHING = Filters()


async def lines(
    core: Core,
    cursor: int | None,
    limit: int,
    filters: Filters = _EVERYTHING,
    sort: str | None = None,
) -> Page[Line]:
    order, calendar = order_of(sort, "audit_log", _SORTS), core.revision.calendar
    async with core.database.connection() as sql:
        ids = await ids_during(sql, "audit_log", "at", filters.days, calendar)
    query = """
        SELECT * FROM audit_log WHERE id >= $1 AND id < $2 AND at >= $3 AND at < $4
            AND ($5 = '' OR actor = $5) AND ($6 = '' OR action = $6)
    """
    bounds = ids.start, ids.stop, *filters.days.moments(calendar)
    wanted = filters.actor or "", filters.action or ""
    return await page_of(core, Line, query, cursor, limit, *bounds, *wanted, order=order)


async def every(core: Core, column: Literal["actor", "action"]) -> list[str]:
    """Those that the log has."""
    async with core.database.connection() as sql:
        return [row[0] for row in await sql.fetch(_DIFFERENT.format(column))]
