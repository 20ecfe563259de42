"""Long lists, newest first, a page at a time."""

from typing import Generic, TypeVar

from msgspec import Struct, convert

from engine.core import Core

Item = TypeVar("Item")

PAGE_SIZE = 50


class Page(Struct, Generic[Item], frozen=True):
    items: list[Item]
    next_cursor: int | None  # give it as `cursor` for the next page


async def page_of(
    core: Core, kind: type[Item], query: str, cursor: int | None, limit: int, *arguments: object
) -> Page[Item]:
    """The query has an `id` column.

    The cursor and the limit follow `arguments`. A query that groups should use them too, since
    PostgreSQL cannot push them down into it.
    """
    after, most = f"${len(arguments) + 1}", f"${len(arguments) + 2}"
    paged = f"SELECT * FROM ({query}) AS listed WHERE id < {after} ORDER BY id DESC LIMIT {most}"
    async with core.database.patient() as sql:
        rows = await sql.fetch(paged, *arguments, cursor or 2**62, limit + 1)
    items = [convert(dict(row), kind) for row in rows[:limit]]
    return Page(items, rows[limit - 1]["id"] if len(rows) > limit else None)
