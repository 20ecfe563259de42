"""Whether a keyword was open at some moment, and which of its rounds that moment is in.

A keyword is opened and closed by its hours in the catalogue, and by hand. Whichever of those came
last holds. Its time is also cut into rounds, each with a count and a cap of its own. The first
round has no beginning, and the last no end. A round that has been frozen takes no more texts.
"""

from bisect import bisect
from collections.abc import Iterable
from datetime import UTC, datetime
from enum import StrEnum
from typing import NamedTuple
from zoneinfo import ZoneInfo

from engine.catalogue.model import Keyword

EVER, NEVER = datetime(1970, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)


class Kind(StrEnum):
    OPENED = "opened"
    CLOSED = "closed"
    ROUND_BEGUN = "round_begun"
    FROZEN = "frozen"


class Event(NamedTuple):
    kind: Kind
    round: int
    at: datetime


class Hours(NamedTuple):
    opens_at: datetime | None = None
    closes_at: datetime | None = None


def in_zone(moment: datetime | None, zone: ZoneInfo) -> datetime | None:
    """A time that the catalogue gives without an offset is in its own zone."""
    return moment and (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)


def hours_of(keyword: Keyword, zone: ZoneInfo) -> Hours:
    return Hours(in_zone(keyword.opens_at, zone), in_zone(keyword.closes_at, zone))


class Rounds:
    """Of one keyword, from its events in the order in which they happened."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self._starts = [EVER]
        self._switched_at: list[datetime] = []
        self._switched_open: list[bool] = []
        self.frozen: set[int] = set()
        for event in events:
            if event.kind is Kind.ROUND_BEGUN:
                self._starts.append(event.at)
            elif event.kind is Kind.FROZEN:
                self.frozen.add(event.round)
            else:
                self._switched_at.append(event.at)
                self._switched_open.append(event.kind is Kind.OPENED)

    @property
    def latest(self) -> int:
        return len(self._starts)

    @property
    def is_open_by_hand(self) -> bool:
        return any(self._switched_open[-1:])

    def number_at(self, moment: datetime) -> int:
        return max(bisect(self._starts, moment), 1)

    def span_of(self, number: int) -> tuple[datetime, datetime]:
        return self._starts[number - 1], self._starts[number] if number < self.latest else NEVER

    def is_open(self, hours: Hours, moment: datetime) -> bool:
        if self.frozen and self.number_at(moment) in self.frozen:
            return False
        since, is_open = EVER, hours.opens_at is None
        for at, opens in ((hours.opens_at, True), (hours.closes_at, False)):
            if at and at <= moment:
                since, is_open = at, opens
        by_hand = bisect(self._switched_at, moment) - 1
        if by_hand >= 0 and self._switched_at[by_hand] >= since:
            return self._switched_open[by_hand]
        return is_open


UNTOUCHED = Rounds()
