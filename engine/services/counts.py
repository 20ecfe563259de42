"""Counting a service's subscribers, votes and codes."""

from datetime import timedelta
from typing import Literal

from msgspec import Struct
from msgspec.structs import astuple

from engine.core import Core
from engine.services import kept, votes
from engine.services.votes import Tally

Kind = Literal["keywords", "channels"]

RECENT_DAYS = 30

# One pass over a channel's subscriptions. Those that were never confirmed have not started.
_SUBSCRIBERS = """
    SELECT count(*) FILTER (WHERE state IN ('active', 'activating')) AS active,
           count(*) FILTER (WHERE state = 'paused') AS paused,
           count(*) FILTER (WHERE state = 'awaiting_confirmation') AS awaiting_confirmation,
           count(*) FILTER (WHERE started_at >= $2) AS joined,
           count(*) FILTER (WHERE ended_at >= $2 AND started_at IS NOT NULL) AS left
    FROM subscriptions WHERE channel = $1
"""

_CODES_LEFT = "SELECT count(*) FROM codes WHERE pool = $1 AND message_id IS NULL"


class Subscribers(Struct, frozen=True):
    active: int
    paused: int
    awaiting_confirmation: int
    joined: int  # these two are of the last thirty days
    left: int


class Counts(kept.Figures, frozen=True):
    """What does not apply to the service is None."""

    subscribers: Subscribers | None = None
    votes: list[Tally] | None = None
    codes_left: int | None = None

    def rows_counted(self) -> int:
        people = sum(astuple(self.subscribers)) if self.subscribers else 0
        return people + sum(each.votes for each in self.votes or ()) + (self.codes_left or 0)


async def _of_channel(core: Core, name: str) -> Counts:
    now, calendar = core.clock.now(), core.revision.calendar
    if name not in core.revision.catalogue.channels:
        return Counts(now)
    since = calendar.start_of(calendar.day(now) - timedelta(days=RECENT_DAYS - 1))
    async with core.database.patient() as sql:
        [row] = await sql.fetch(_SUBSCRIBERS, name, since)
    return Counts(now, subscribers=Subscribers(**row))


async def _of_keyword(core: Core, name: str) -> Counts:
    now, tallies, codes_left = core.clock.now(), None, None
    if keyword := core.revision.catalogue.keywords.get(name):
        if keyword.choices:
            tallies = await votes.count(core, name, None, None)
        if keyword.code_pool:
            async with core.database.patient() as sql:
                codes_left = await sql.fetchval(_CODES_LEFT, keyword.code_pool)
    return Counts(now, votes=tallies, codes_left=codes_left)


_KEEPERS = {
    "keywords": kept.Keeper("keywords", Counts, _of_keyword),
    "channels": kept.Keeper("channels", Counts, _of_channel),
}


async def of_service(core: Core, kind: Kind, name: str) -> Counts:
    return await _KEEPERS[kind].of(core, name)


async def renew_counts(core: Core) -> bool:
    for keeper in _KEEPERS.values():
        await keeper.renew(core)
    return False
