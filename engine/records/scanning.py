"""Filtering the largest tables by columns that have no index.

An index on a message's time, state or service would slow every text and report. So a filtered list
walks an index that is there anyway, and stops after a fixed number of rows. If it has not filled
its page by then, it gives what it has, with a cursor from which the next request walks on.

A list may be made of several walks. Its page ends where the first of them had to stop, because a
row beyond that point could otherwise come before one that the stopped walk has yet to find.
"""

import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta

from asyncpg import Record
from msgspec import Struct

from billing.ledger import Calendar
from engine.database.pool import Sql
from engine.errors import Refusal, phrase

MOST_ROWS = 60_000
EVERY_ID = range(2**60)

# Ids grow with time, but transactions overlap, and nodes' clocks differ a little.
_SLACK_IDS, _SLACK_TIME = 20_000, timedelta(minutes=2)


class Days(Struct, frozen=True):
    """Both are included, and either may be left open."""

    first: date | None = None
    last: date | None = None

    def __post_init__(self) -> None:
        if self.first and self.last and self.first > self.last:
            raise Refusal(phrase("The first day is after the last."))

    def moments(self, calendar: Calendar) -> tuple[datetime, datetime]:
        """When they begin, and when they are over."""
        first, last = self.first or date(1900, 1, 1), self.last or date(3000, 1, 1)
        return calendar.start_of(first), calendar.start_of(last + timedelta(days=1))


async def ids_during(sql: Sql, table: str, column: str, days: Days, calendar: Calendar) -> range:
    """The ids of those days' rows, and some more at each end."""
    start, end = days.moments(calendar)
    low, high = EVERY_ID.start, EVERY_ID.stop
    if days.first:
        low = (await _ids_around(sql, table, column, start - _SLACK_TIME)).start - _SLACK_IDS
    if days.last:
        high = (await _ids_around(sql, table, column, end + _SLACK_TIME)).stop + _SLACK_IDS
    return range(max(low, 0), high)


async def _ids_around(sql: Sql, table: str, column: str, moment: datetime) -> range:
    """By halving."""
    [(low, high)] = await sql.fetch(f"SELECT 0, coalesce(max(id), 0) + 1 FROM {table}")
    query = f"SELECT {column} FROM {table} WHERE id >= $1 ORDER BY id LIMIT 1"
    while high - low > _SLACK_IDS:
        middle = (low + high) // 2
        low, high = (low, middle) if await sql.fetchval(query, middle) >= moment else (middle, high)
    return range(low, high)


async def next_stretch(
    sql: Sql, table: str, key: str, cursor: int | None, *, is_descending: bool
) -> tuple[range, int | None]:
    """The keys that one request may read after the cursor, and the next cursor, if any are left."""
    low, high = (0, cursor or EVERY_ID.stop) if is_descending else (cursor or 0, EVERY_ID.stop)
    query = f"SELECT min({key}), max({key}) FROM {table} WHERE {key} > $1 AND {key} < $2"
    [(least, most)] = await sql.fetch(query, low, high)
    if least is None or most - least < MOST_ROWS:
        return EVERY_ID, None
    if is_descending:
        return range(most - MOST_ROWS + 1, most + 1), most - MOST_ROWS + 1
    return range(least, least + MOST_ROWS), least + MOST_ROWS - 1


class Walk(Struct, frozen=True, kw_only=True):
    """Its conditions call the row `r`, and name their values like `:state`."""

    table: str
    indexed: str  # what the index itself can test
    wanted: str  # what each row is then tested for
    key: str = "id"  # the index's order
    keys: range = EVERY_ID
    # A column with the id of another row, which is listed instead, right after this one's place.
    follower: str | None = None
    probes: bool = False  # `wanted` looks into another table, so fewer rows can be afforded


class Found(Struct, frozen=True):
    ids: list[int]
    next_cursor: int | None


async def find(
    sql: Sql,
    walks: Sequence[Walk],
    values: Mapping[str, object],
    cursor: int | None,
    limit: int,
    *,
    is_descending: bool,
) -> Found:
    """A cursor is a place: twice a row's key, and one more for its follower."""
    await sql.execute("SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off")
    way, sign = ("DESC", -1) if is_descending else ("ASC", 1)
    placed: list[tuple[int, int]] = []
    stops: list[int] = []
    for walk in walks:
        shift, most = int(walk.follower is not None), MOST_ROWS // (5 if walk.probes else 1)
        low, high = walk.keys.start, walk.keys.stop - 1
        if cursor and is_descending:
            high = min(high, (cursor - shift - 1) // 2)
        elif cursor:
            low = max(low, (cursor - shift) // 2 + 1)
        rows = (
            f"FROM {walk.table} r WHERE {walk.indexed} AND {walk.key} BETWEEN {low} AND {high} "
            f"ORDER BY {walk.key} {way}"
        )
        found = await _fetch(
            sql,
            f"SELECT {walk.key}, {walk.follower or 'id'} FROM (SELECT * {rows} LIMIT {most}) r "
            f"WHERE {walk.wanted} ORDER BY r.{walk.key} {way} LIMIT {limit + 1}",
            values,
        )
        placed += [(2 * key + shift, row_id) for key, row_id in found]
        if len(found) <= limit:
            last = await _fetch(sql, f"SELECT {walk.key} {rows} OFFSET {most - 1} LIMIT 1", values)
            stops += [2 * key + shift for (key,) in last]
    stop = min(stops, key=lambda place: sign * place, default=None)
    placed = sorted(
        (each for each in placed if stop is None or sign * each[0] <= sign * stop),
        reverse=is_descending,
    )
    next_cursor = placed[limit - 1][0] if len(placed) > limit else stop
    return Found([row_id for _, row_id in placed[:limit]], next_cursor)


async def _fetch(sql: Sql, query: str, values: Mapping[str, object]) -> list[Record]:
    names = list(dict.fromkeys(re.findall(r"(?<!:):(\w+)", query)))
    numbered = re.sub(r"(?<!:):(\w+)", lambda name: f"${names.index(name[1]) + 1}", query)
    return await sql.fetch(numbered, *(values[name] for name in names))
