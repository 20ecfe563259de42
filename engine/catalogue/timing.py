"""A schedule's timing as days and times, and the cron that it is stored as."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, time
from itertools import groupby
from typing import Annotated, Any, Literal, get_args

import msgspec
from cronsim import CronSim, CronSimError
from msgspec import Meta, Struct

from engine.errors import Refusal, joined, phrase
from subscriptions.schedule import check_cron, expressions_in, times_of_day

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DayOfMonth = Annotated[int, Meta(ge=1, le=31)] | Literal["last"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

MOST_TIMES = 24
_LONGEST_CRON = 255
_TIME = re.compile(r"([01]?[0-9]|2[0-3])(?:[:.]([0-5][0-9]))?")


class Timing(Struct, frozen=True, omit_defaults=True):
    """It has either days of the week or days of the month."""

    times: tuple[str, ...]  # like "08:30"
    days: tuple[Weekday, ...] = ()
    days_of_month: tuple[DayOfMonth, ...] = ()


def cron_of(timing: Timing) -> str:
    """An expression for each minute past the hour that it has."""
    if bool(timing.days) == bool(timing.days_of_month):
        raise Refusal(phrase("Choose either weekdays or days of the month, and at least one."))
    if not 0 < len(timing.times) <= MOST_TIMES:
        raise Refusal(phrase("Give 1 to {count} times of day, like 8:30.", count=MOST_TIMES))
    hours: defaultdict[int, list[int]] = defaultdict(list)
    for at in sorted(set(map(_time_in, timing.times))):
        hours[at.minute].append(at.hour)
    days = f"{_days_of_month(timing.days_of_month)} * {_weekdays(timing.days)}"
    cron = "; ".join(f"{minute} {_ranges(at)} {days}" for minute, at in hours.items())
    if len(cron) > _LONGEST_CRON:
        raise Refusal(phrase("That is too many different times for one schedule. Make it two."))
    return cron


def _time_in(text: str) -> time:
    if not (found := _TIME.fullmatch(text.strip())):
        raise Refusal(phrase('"{given}" is not a time of day, like 8:30.', given=text[:20]))
    return time(int(found[1]), int(found[2] or 0))


def _days_of_month(days: Sequence[DayOfMonth]) -> str:
    numbered = _ranges(each for each in days if each != "last")
    return ",".join(filter(None, (numbered, "L" * ("last" in days)))) or "*"


def _weekdays(days: Sequence[Weekday]) -> str:
    """Cron's week begins on Sunday, so no range can end on it."""
    if len(set(days)) in (0, len(WEEKDAYS)):
        return "*"
    numbered = _ranges(WEEKDAYS.index(each) for each in days if each != "sun")
    named = re.sub(r"\d", lambda digit: WEEKDAYS[int(digit[0])].upper(), numbered)
    return ",".join(filter(None, (named, "SUN" * ("sun" in days))))


def _ranges(numbers: Iterable[int]) -> str:
    """Like 1-5,8,9."""
    in_order = enumerate(sorted(set(numbers)))
    runs = ([n for _, n in run] for _, run in groupby(in_order, lambda each: each[1] - each[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if run[2:] else ",".join(map(str, run)) for run in runs)


def timing_of(cron: str) -> Timing | None:
    """None if days and times cannot say the same."""
    try:
        check_cron(cron)
    except CronSimError:
        return None
    expressions = expressions_in(cron)
    times = sorted({at for each in expressions for at in times_of_day(each)})
    days, *others = {_days_in(each) for each in expressions}
    if days is None or others or len(times) > MOST_TIMES:
        return None
    return Timing(tuple(f"{at:%H:%M}" for at in times), days.days, days.days_of_month)


def _days_in(expression: str) -> Timing | None:
    fields = CronSim(expression, datetime(2020, 1, 1, tzinfo=UTC))
    weekdays = {each % 7 for each in fields.weekdays if isinstance(each, int)}
    is_plain = all(isinstance(each, int) for each in fields.weekdays)
    if len(fields.months) < 12 or not is_plain or CronSim.LAST_WEEKDAY in fields.days:
        return None
    all_weekdays, all_days = len(weekdays) == len(WEEKDAYS), fields.days >= set(range(1, 32))
    if not fields.day_and and (all_weekdays or all_days):  # then it is enough that one matches
        return Timing((), WEEKDAYS)
    if all_days:
        return Timing((), tuple(day for n, day in enumerate(WEEKDAYS, 1) if n % 7 in weekdays))
    if not all_weekdays:
        return None
    last: tuple[DayOfMonth, ...] = ("last",) if CronSim.LAST in fields.days else ()
    return Timing((), days_of_month=(*sorted(fields.days - {CronSim.LAST}), *last))


def with_cron(values: dict[str, Any]) -> dict[str, Any]:
    """A schedule's keys, from the same with `times`, and `days` or `days_of_month`, for `cron`."""
    given = {key: values[key] for key in Timing.__struct_fields__ if key in values}
    if not given:
        return values
    if "cron" in values:
        raise Refusal(phrase("Give either cron, or days and times."))
    try:
        timing = msgspec.convert(given, Timing)
    except msgspec.ValidationError as error:
        example = '{"days": ["mon", "fri"], "times": ["08:30"]}'
        advice = phrase("Give days and times like {example}.", example=example)
        raise Refusal(joined([advice, str(error)[:200]])) from None
    return {key: values[key] for key in values if key not in given} | {"cron": cron_of(timing)}
