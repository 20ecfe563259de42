"""When a recurring push is due, and when none may go."""

from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta
from itertools import islice, takewhile
from zoneinfo import ZoneInfo

from cronsim import CronSim
from msgspec import Struct

_MOST_AT_ONCE = 1000


class Due(Struct, frozen=True):
    missed: list[datetime]
    to_send: datetime | None


def slots_after(cron: str, zone: ZoneInfo, moment: datetime) -> Iterator[datetime]:
    """A fixed time that a clock change skips comes just after it; one that it repeats, once."""
    slots = (slot.astimezone(UTC) for slot in CronSim(cron, moment.astimezone(zone)))
    return (slot for slot in slots if slot > moment)


def due(cron: str, zone: ZoneInfo, through: datetime, now: datetime, grace: timedelta) -> Due:
    """Of the slots since `through` at most the last is sent, so downtime never ends in a burst."""
    passed = takewhile(lambda slot: slot <= now, slots_after(cron, zone, through))
    slots = list(islice(passed, _MOST_AT_ONCE + 1))
    if len(slots) > _MOST_AT_ONCE:
        return Due(slots[:-1], None)
    if slots and now - slots[-1] <= grace:
        return Due(slots[:-1], slots[-1])
    return Due(slots, None)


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
