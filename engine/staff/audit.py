"""Who changed what. A change commits with its line, whatever route it came by."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime

from msgspec import Struct

from engine.core import Core, Transaction
from engine.records.paging import Page, page_of

# Set where a request or a command comes in.
actor: ContextVar[str] = ContextVar("actor", default="piippu")
_watched: ContextVar[set[str] | None] = ContextVar("watched", default=None)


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


async def lines(core: Core, cursor: int | None, limit: int) -> Page[Line]:
    return await page_of(core, Line, "SELECT * FROM audit_log", cursor, limit)
