"""A round's results, and its entries one by one.

A screen asks for the results every second, and counting a large round takes a while. So a count
that was slow is given again until many times as long has passed, which bounds its share of the
database's time however many screens are open.
"""

import time
from collections.abc import AsyncIterator
from datetime import datetime
from typing import NamedTuple
from weakref import WeakKeyDictionary

from asyncpg import Record
from msgspec import Struct

from engine.catalogue.rounds import hours_of
from engine.core import Core
from engine.files.sheets import Sheet
from engine.services import rounds
from engine.services.rounds import Round
from engine.services.votes import Tally

_SLOW_SECONDS, _REST_FACTOR, _MOST_KEPT = 0.02, 20, 100
_MANY = 2000  # fewer were slow only because the machine was busy
_ALL_ENTRIES = 2**62

# A round's votes, each with the state of its charge as of the ledger entry $4.
ENTRIES = """
    SELECT message_id, cast_at, subscriber_id, option, (
        SELECT state FROM ledger_entries WHERE message_id = v.charge_id AND id <= $4
        ORDER BY step DESC LIMIT 1) AS charge
    FROM votes v WHERE keyword = $1 AND cast_at >= $2 AND cast_at < $3 OFFSET 0
"""
_COUNT_ALL = """
    SELECT option, count(*), 0 FROM votes WHERE keyword = $1 AND cast_at >= $2 AND cast_at < $3
    GROUP BY option
"""
_COUNT_BILLED = f"""
    SELECT option, count(*) FILTER (WHERE charge = 'billed'),
           count(*) FILTER (WHERE charge = 'pending')
    FROM ({ENTRIES}) e GROUP BY option
"""
_TALLIES = f"""
    SELECT option, count(*), count(DISTINCT subscriber_id),
           count(*) FILTER (WHERE charge = 'billed')
    FROM ({ENTRIES}) e GROUP BY option
"""
_FROZEN = "SELECT * FROM frozen_rounds WHERE keyword = $1 AND round = $2"


class Share(Struct, frozen=True):
    option: str  # empty for a competition's wrong answers
    votes: int
    percent: float


class Results(Struct, frozen=True):
    keyword: str
    round: Round
    is_open: bool
    frozen_at: datetime | None
    frozen_by: str | None
    billed_only: bool
    total: int
    awaiting_report: int | None  # votes that may yet be billed; only where billed ones are counted
    options: list[Share]  # in the catalogue's order
    as_of: datetime


class Scope(NamedTuple):
    """Which votes a round has. Its first four fields are the arguments of `ENTRIES`."""

    keyword: str
    starts_at: datetime
    ends_at: datetime
    last_entry_id: int
    round: Round
    choices: tuple[str, ...]
    is_open: bool
    frozen: Record | None


class _Count(NamedTuple):
    rows: list[Record]
    as_of: datetime
    stale_at: float


_counts: WeakKeyDictionary[Core, dict[object, _Count]] = WeakKeyDictionary()


async def scope_of(core: Core, name: str, number: int | None) -> Scope:
    """Without a number, of the latest round."""
    async with core.transaction() as tx:
        its = await rounds.rounds_of(tx, name)
        found = rounds.round_in(its, its.latest if number is None else number)
        frozen = await tx.sql.fetchrow(_FROZEN, name, found.number) if found.is_frozen else None
    keyword = tx.catalogue.keywords[name]
    if not frozen:
        rounds.check_is_vote(tx.catalogue, name)
    is_open = its.is_open(hours_of(keyword, tx.revision.calendar.zone), tx.now)
    return Scope(
        name,
        *its.span_of(found.number),
        last_entry_id=frozen["last_entry_id"] if frozen else _ALL_ENTRIES,
        round=found,
        choices=tuple(frozen["options"]) if frozen else keyword.choices,
        is_open=is_open and found.number == its.latest,
        frozen=frozen,
    )


async def of_round(core: Core, name: str, number: int | None, *, billed_only: bool) -> Results:
    scope = await scope_of(core, name, number)
    count = await _count(core, scope, billed_only=billed_only)
    votes = dict.fromkeys(scope.choices, 0) | {row[0]: row[1] for row in count.rows}
    total = sum(votes.values())
    return Results(
        keyword=name,
        round=scope.round,
        is_open=scope.is_open,
        frozen_at=scope.frozen["frozen_at"] if scope.frozen else None,
        frozen_by=scope.frozen["frozen_by"] if scope.frozen else None,
        billed_only=billed_only,
        total=total,
        awaiting_report=sum(row[2] for row in count.rows) if billed_only else None,
        options=[Share(each, n, round(100 * n / (total or 1), 1)) for each, n in votes.items()],
        as_of=count.as_of,
    )


async def _count(core: Core, scope: Scope, *, billed_only: bool) -> _Count:
    kept, key = _counts.setdefault(core, {}), (*scope[:4], scope.is_open, billed_only)
    if (earlier := kept.get(key)) and time.monotonic() < earlier.stale_at:
        return earlier
    if earlier:  # the other screens go on with it while we count
        kept[key] = earlier._replace(stale_at=time.monotonic() + 1)
    query, arguments = (_COUNT_BILLED, scope[:4]) if billed_only else (_COUNT_ALL, scope[:3])
    as_of, started = core.clock.now(), time.monotonic()
    async with core.database.connection(bounded=False) as sql:  # no long report can hold it up
        rows = await sql.fetch(query, *arguments)
    seconds = time.monotonic() - started
    count = _Count(rows, as_of, time.monotonic() + _REST_FACTOR * seconds)
    kept.pop(key, None)
    if seconds > _SLOW_SECONDS and sum(row[1] + row[2] for row in rows) >= _MANY:
        kept[key] = count
    if len(kept) > _MOST_KEPT:
        del kept[next(iter(kept))]
    return count


async def as_sheet(core: Core, name: str, number: int) -> Sheet:
    """Counted afresh, with all of its figures."""
    scope = await scope_of(core, name, number)
    async with core.database.patient() as sql:
        rows = await sql.fetch(_TALLIES, *scope[:4])
    tallies = {each: (each, 0, 0, 0) for each in scope.choices} | {r[0]: tuple(r) for r in rows}
    ranked = sorted(tallies.values(), key=lambda row: -row[1])
    return Sheet("Results", Tally.__struct_fields__, ranked, about(scope))


def about(scope: Scope) -> dict[str, object]:
    return {"keyword": scope.keyword, "round": scope.round.number, "is_frozen": bool(scope.frozen)}


ENTRY_COLUMNS = ("entry", "sent_at", "person", "answer", "billed")


async def entries(core: Core, scope: Scope) -> AsyncIterator[list[tuple[object, ...]]]:
    """In the order of their ids. A person is a number of our own, so it can be handed out."""
    query = f"""
        SELECT message_id, cast_at AT TIME ZONE $5, subscriber_id, option,
               CASE charge WHEN 'billed' THEN 1 ELSE 0 END
        FROM ({ENTRIES}) e ORDER BY message_id
    """
    async with core.database.patient() as sql:
        cursor = await sql.cursor(query, *scope[:4], core.revision.catalogue.timezone)
        while rows := await cursor.fetch(5000):
            yield list(map(tuple, rows))
