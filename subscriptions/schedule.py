"""When a recurring push is due, and when none may go.

One cron expression cannot name 8:30 and 18:00 without 8:00 and 18:30, so a schedule may have
several, with semicolons between them. A time that more than one of them names is one slot.
"""

import heapq
from collections.abc import Collection, Iterator
from datetime import UTC, datetime, time, timedelta
from itertools import groupby, islice, takewhile
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from msgspec import Struct

_MOST_AT_ONCE = 1000
_MINUTES_A_DAY = 25 * 60  # of the longest
_ANY_TIME = datetime(2020, 1, 1, tzinfo=UTC)


class Due(Struct, frozen=True):
    missed: list[datetime]
    to_send: datetime | None


def expressions_in(cron: str) -> list[str]:
    return [each.strip() for each in cron.split(";")]


def check_cron(cron: str) -> None:
    """Raises CronSimError, unless each expression is sound and names some time."""
    for expression in expressions_in(cron):
        if len(expression.split()) != 5:
            raise CronSimError("It needs five fields")
        if next(CronSim(expression, _ANY_TIME), None) is None:
            raise CronSimError("It never comes")


def times_of_day(expression: str) -> set[time]:
    fields = CronSim(expression, _ANY_TIME)
    return {time(hour, minute) for hour in fields.hours for minute in fields.minutes}


def slots_after(cron: str, zone: ZoneInfo, moment: datetime) -> Iterator[datetime]:
    """A fixed time that a clock change skips comes just after it; one that it repeats, once."""
    series = (
        (slot.astimezone(UTC) for slot in CronSim(expression, moment.astimezone(zone)))
        for expression in expressions_in(cron)
    )
    return (slot for slot, _ in groupby(heapq.merge(*series)) if slot > moment)


def due(cron: str, zone: ZoneInfo, through: datetime, now: datetime, grace: timedelta) -> Due:
    """Of the slots since `through` at most the last is sent, so downtime never ends in a burst."""
    passed = takewhile(lambda slot: slot <= now, slots_after(cron, zone, through))
    slots = list(islice(passed, _MOST_AT_ONCE + 1))
    if len(slots) > _MOST_AT_ONCE:
        return Due(slots[:-1], None)
    if slots and now - slots[-1] <= grace:
        return Due(slots[:-1], slots[-1])
    return Due(slots, None)


def most_slots_a_day(cron: str) -> int:
    """On a day, if there is one, that every expression names."""
    return len({at for each in expressions_in(cron) for at in times_of_day(each)})


def resume_after(
    cron: str, zone: ZoneInfo, gone: Collection[datetime], now: datetime, day_zones: set[ZoneInfo]
) -> datetime:
    """The moment after which a newly timed schedule's slots may be sent.

    The slots that have `gone` under the old timing count as the new timing's first ones. So today
    has no more than the new timing gives a day, by any of `day_zones`. The same holds for the week
    of a weekly schedule, and the month of a monthly one.
    """
    through = now
    for day_zone in day_zones:
        for is_day, start, end in _periods(now, day_zone):
            ahead = slots_after(cron, zone, start - timedelta(seconds=1))
            slots = list(islice(takewhile(end.__gt__, ahead), _MINUTES_A_DAY if is_day else 2))
            coming = [slot for slot in slots if slot > now]
            too_many = sum(start <= each for each in gone) + len(coming) - len(slots)
            if coming and too_many > 0 and (is_day or len(slots) == 1):
                through = max(through, coming[:too_many][-1])
    return through


def _periods(now: datetime, zone: ZoneInfo) -> Iterator[tuple[bool, datetime, datetime]]:
    """Today, this week and this month: whether it is the day, its start and its end."""
    today = now.astimezone(zone).date()
    monday, first = today - timedelta(days=today.weekday()), today.replace(day=1)
    for start, end in (
        (today, today + timedelta(days=1)),
        (monday, monday + timedelta(days=7)),
        (first, (first + timedelta(days=31)).replace(day=1)),
    ):
        is_day = (end - start).days == 1
        yield is_day, datetime.combine(start, time(), zone), datetime.combine(end, time(), zone)


def after_quiet(hours: str | None, zone: ZoneInfo, moment: datetime) -> datetime:
    """`moment`, or if that is within `hours` (like 21:00-08:00), their end."""
    if hours is None:
        return moment
    start, end = map(time.fromisoformat, hours.split("-"))
    local = moment.astimezone(zone)
    clock = local.time()
    if not (start <= clock < end if start < end else clock >= start or clock < end):
        return moment
    day = local.date() + timedelta(days=clock >= end)
    ends = (datetime.combine(day, end.replace(fold=fold), zone).astimezone(UTC) for fold in (0, 1))
    return min(each for each in ends if each > moment)
