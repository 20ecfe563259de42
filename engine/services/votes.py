"""Counting votes."""

from datetime import date, timedelta

from msgspec import Struct

from engine.core import Core
from engine.errors import Refusal, named, phrase

_COUNT = """
    SELECT option, count(*), count(DISTINCT subscriber_id), count(*) FILTER (WHERE 'billed' = (
        SELECT state FROM ledger_entries WHERE message_id = v.charge_id ORDER BY step DESC LIMIT 1))
    FROM votes v WHERE keyword = $1 AND cast_at >= $2 AND cast_at < $3 GROUP BY option
"""


class Tally(Struct, frozen=True):
    option: str
    votes: int = 0
    voters: int = 0
    paid_votes: int = 0


async def count(core: Core, keyword: str, first: date | None, last: date | None) -> list[Tally]:
    options = named("keyword", keyword, core.revision.catalogue.keywords).choices
    if not options:
        raise Refusal(phrase('The keyword "{name}" has no options to vote on.', name=keyword))
    start, end = (
        core.revision.calendar.start_of(day)
        for day in (first or date(2000, 1, 1), last or date(2999, 1, 1))
    )
    async with core.database.patient() as sql:
        rows = await sql.fetch(_COUNT, keyword, start, end + timedelta(days=1))
    tallies = {option: Tally(option) for option in options} | {row[0]: Tally(*row) for row in rows}
    return sorted(tallies.values(), key=lambda tally: -tally.votes)
