"""Lists in a chosen order, and long ones a page at a time.

A cursor is the id of a page's last row. The next page starts after that row's place in the order,
with the id to break ties, so rows that come or go meanwhile make it neither skip nor repeat.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, Generic, TypeVar

from msgspec import Struct, convert

from engine.core import Core
from engine.errors import Refusal, phrase

Item = TypeVar("Item")

PAGE_SIZE = 50


class Page(Struct, Generic[Item], frozen=True):
    items: list[Item]
    next_cursor: int | None  # give it as `cursor` for the next page


class Order(Struct, frozen=True):
    column: str = "id"
    is_descending: bool = True
    table: str = ""  # where the cursor's row is found, even if it has left the list since


NEWEST_FIRST = Order()


def order_of(sort: str | None, table: str, columns: Mapping[str, str]) -> Order:
    """`sort` is a key of `columns`, with a minus before it for the largest first.

    Each column is in both the table and the list's query, is never NULL, and does not change.
    """
    if not sort:
        return NEWEST_FIRST
    return Order(columns[_sort_key(sort, columns)], sort.startswith("-"), table)


def in_order(
    items: Iterable[Item], sort: str | None, keys: Mapping[str, Callable[[Item], Any]]
) -> list[Item]:
    """Sorts a list that is shown whole. Case does not count, and missing values come last."""
    if not sort:
        return list(items)
    value_of = keys[_sort_key(sort, keys)]

    def place(item: Item) -> Any:
        value = value_of(item)
        return value.casefold() if isinstance(value, str) else value

    items = list(items)
    known = [item for item in items if value_of(item) is not None]
    missing = [item for item in items if value_of(item) is None]
    return sorted(known, key=place, reverse=sort.startswith("-")) + missing


def _sort_key(sort: str, known: Collection[str]) -> str:
    if (key := sort.removeprefix("-")) not in known:
        raise Refusal(phrase("This list can be sorted only by: {keys}.", keys=", ".join(known)))
    return key


async def page_of(
    core: Core,
    kind: type[Item],
    query: str,
    cursor: int | None,
    limit: int,
    *arguments: object,
    order: Order = NEWEST_FIRST,
) -> Page[Item]:
    """The query has an `id` column.

    The cursor and the limit follow `arguments`. A query that groups should use them too, since
    PostgreSQL cannot push them down into it.
    """
    after, most = f"${len(arguments) + 1}", f"${len(arguments) + 2}"
    beyond, way = ("<", "DESC") if order.is_descending else (">", "ASC")
    start = cursor or (2**62 if order.is_descending else -1)
    place = f"SELECT {order.column} FROM {order.table} WHERE id = "
    if order.column == "id":
        rest = f"id {beyond} {after} ORDER BY id {way}"
    else:
        # Without a cursor, the condition on the id only gives the parameter its use.
        columns, bound = f"{order.column}, id", f"({place}{after}), {after}"
        rest = f"({columns}) {beyond} ({bound})" if cursor else f"id {beyond} {after}"
        rest += f" ORDER BY {order.column} {way}, id {way}"
    paged = f"SELECT * FROM ({query}) AS listed WHERE {rest} LIMIT {most}"
    async with core.database.patient() as sql:
        if cursor and order.column != "id" and await sql.fetchval(f"{place}$1", cursor) is None:
            raise Refusal(phrase("The list has changed. Start again from its first page."))
        rows = await sql.fetch(paged, *arguments, start, limit + 1)
    items = [convert(dict(row), kind) for row in rows[:limit]]
    return Page(items, rows[limit - 1]["id"] if len(rows) > limit else None)
