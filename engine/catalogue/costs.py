"""The most that a channel can cost someone who subscribes on today's terms.

We lay out the paid slots of all its schedules over the coming year, each on the day that quiet
hours leave it. Any slot may turn out empty or undelivered, and leave room under a cap for a later
one, so the most is what the dearest slots that fit under the caps come to. A spending limit then
cuts that down to the largest sum that whole messages can make under it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from itertools import takewhile
from zoneinfo import ZoneInfo

from cronsim import CronSim
from msgspec import Struct

from engine.catalogue.model import Catalogue, Channel, Limits
from subscriptions.schedule import expressions_in, slots_after, times_of_day
from subscriptions.terms import most_messages_a_month

_MONTHS_AHEAD = 13
_DAY = timedelta(days=1)
_LONGEST_MONTH_DAYS = 31

Prices = Counter[int]  # how many messages there are at each price


class Most(Struct, frozen=True):
    day_cents: int
    month_cents: int


class Cost(Struct, frozen=True):
    by_schedules: Most
    by_any_pushes: Most  # if more are sent by hand, until the caps or the limits stop them
    is_capped: bool  # a cap leaves some paid slots unsent
    is_limited: bool  # a spending limit does
    is_longest_day: bool  # the dearest day is the one on which the clocks go back
    is_monthly: bool = False


def cost_of(catalogue: Catalogue, name: str, today: date) -> Cost:
    channel, limits = catalogue.channels[name], catalogue.limits
    zone = ZoneInfo(catalogue.timezone)
    slots = _paid_slots(catalogue, name, today)
    by_month: defaultdict[date, dict[date, Prices]] = defaultdict(dict)
    for day, prices in slots.items():
        by_month[day.replace(day=1)][day] = prices
    of_day = {day: _most({day: prices}, channel, limits) for day, prices in slots.items()}
    of_month = {first: _most(days, channel, limits) for first, days in by_month.items()}
    capped = {first: _total(_fitting(days, channel, None)) for first, days in by_month.items()}
    day_cents = max(of_day.values(), default=0)
    dearest = [day for day, cents in of_day.items() if cents and cents == day_cents]
    return Cost(
        by_schedules=Most(day_cents, max(of_month.values(), default=0)),
        by_any_pushes=_ceiling(channel, limits),
        is_capped=sum(capped.values()) < sum(map(_total, slots.values())),
        is_limited=capped != of_month,
        is_longest_day=bool(dearest) and all(_length(day, zone) > _DAY for day in dearest),
        is_monthly=bool(channel.monthly_text),
    )


def _ceiling(channel: Channel, limits: Limits) -> Most:
    price = channel.price_cents
    if not 0 < price <= limits.per_charge_cents:
        return Most(0, 0)
    caps = channel.max_per_day, channel.max_per_week, most_messages_a_month(channel.terms(0))
    a_day = min([_day_limit(limits) // price, *filter(None, caps)])
    a_month = min(a_day * _LONGEST_MONTH_DAYS, limits.per_month_cents // price)
    return Most(
        a_day * price, min(a_month, most_messages_a_month(channel.terms(0)) or a_month) * price
    )


def _day_limit(limits: Limits) -> int:
    daily = limits.per_day_cents
    return limits.per_month_cents if daily is None else min(daily, limits.per_month_cents)


# Choosing among the slots


def _most(days: dict[date, Prices], channel: Channel, limits: Limits) -> int:
    """Of one day, or of the days of one month. With several prices it may err on the high side."""
    allowed = {
        day: Counter({p: n for p, n in prices.items() if p <= limits.per_charge_cents})
        for day, prices in days.items()
    }
    daily = _day_limit(limits)
    cents = _total(_fitting(allowed, channel, daily))
    cents = min(cents, sum(_largest_sum(prices, daily) for prices in allowed.values()))
    return _largest_sum(sum(allowed.values(), Counter()), min(cents, limits.per_month_cents))


def _fitting(days: dict[date, Prices], channel: Channel, day_limit_cents: int | None) -> Prices:
    """The dearest first, for as long as the day, the week and the month have room."""
    taken, used = Counter[int](), Counter[object]()
    offers = [
        (price, day, count) for day, prices in days.items() for price, count in prices.items()
    ]
    for price, day, count in sorted(offers, reverse=True):
        affordable = None if day_limit_cents is None else day_limit_cents // min(days[day])
        a_day = min((n for n in (channel.max_per_day, affordable) if n is not None), default=None)
        caps = {
            day: a_day,
            day.isocalendar().week: channel.max_per_week,
            "month": channel.max_per_month,
        }
        room = min([count, *(cap - used[span] for span, cap in caps.items() if cap is not None)])
        taken[price] += room
        used.update(dict.fromkeys(caps, room))
    return taken


def _largest_sum(prices: Prices, limit_cents: int) -> int:
    """That some of these messages make, without passing the limit."""
    if (total := _total(prices)) <= limit_cents:
        return total
    if len(prices) == 1:
        return limit_cents - limit_cents % min(prices)
    sums, within = 1, (2 << limit_cents) - 1  # a bit for each sum that can be made
    for price, count in prices.items():
        left, bundle = min(count, limit_cents // price), 1
        while left:  # bundles of 1, 2, 4 and so on add up to any count
            bundle = min(bundle, left)
            sums |= (sums << bundle * price) & within
            left, bundle = left - bundle, bundle * 2
    return sums.bit_length() - 1


def _total(prices: Prices) -> int:
    return sum(price * count for price, count in prices.items())


# Laying the slots out


def _paid_slots(catalogue: Catalogue, name: str, today: date) -> dict[date, Prices]:
    zone, quiet_hours = ZoneInfo(catalogue.timezone), catalogue.channels[name].quiet_hours
    paid = [
        (schedule.cron, price)
        for schedule in catalogue.schedules.values()
        if schedule.channel == name and (price := catalogue.slot_price_cents(schedule))
    ]
    months = {_month_after(today, ahead) for ahead in range(_MONTHS_AHEAD)}
    for cron, _ in paid:  # a slot on a leap day may be years away
        first = next(slots_after(cron, zone, datetime.combine(today, time(), zone)))
        months.add(first.astimezone(zone).date().replace(day=1))
    slots: defaultdict[date, Prices] = defaultdict(Counter)
    for cron, price in paid:
        for day, count in _pushes_by_day(cron, zone, quiet_hours, months):
            slots[day][price] += count
    for day in _own_days(catalogue.channels[name], _month_after(today, 1)):
        slots[day][catalogue.channels[name].price_cents] += 1
    return slots


def _own_days(channel: Channel, first: date) -> list[date]:
    """The paid turns of someone who joins on a month's first day."""
    count = len(channel.series) or bool(channel.monthly_text)
    between = channel.series_every_days * _DAY
    return [first + number * between for number in range(count) if channel.price_cents]


def _pushes_by_day(
    cron: str, zone: ZoneInfo, quiet_hours: str | None, months: set[date]
) -> Iterator[tuple[date, int]]:
    """Slots are not walked one by one, since there may be one each minute."""

    @cache
    def usual_times(expressions: tuple[str, ...]) -> tuple[time, ...]:
        return tuple({at for each in expressions for at in times_of_day(each)})

    def times_on(day: date) -> tuple[time, ...]:
        expressions = tuple(each for each, days in days_of.items() if day in days)
        if not expressions or _length(day, zone) == _DAY:
            return usual_times(expressions)
        slots = slots_after(cron, zone, _start(day, zone) - timedelta(seconds=1))
        today = takewhile(_start(day + _DAY, zone).__gt__, slots)
        return tuple(each.astimezone(zone).time() for each in today)

    going = cache(_going)
    for first in months:
        end = _month_after(first, 1)
        days_of = {each: _days_between(each, first - _DAY, end) for each in expressions_in(cron)}
        last_night = times_on(first - _DAY)
        for day in (first + ahead * _DAY for ahead in range((end - first).days)):
            times = times_on(day)
            if count := going(last_night, times, quiet_hours):
                yield day, count
            last_night = times


def _going(yesterday: tuple[time, ...], today: tuple[time, ...], quiet_hours: str | None) -> int:
    """Of the slots in quiet hours the last goes when they end, as each gives way to the next."""
    if quiet_hours is None:
        return len(today)
    start, end = map(time.fromisoformat, quiet_hours.split("-"))
    if start < end:
        waiting = [at for at in today if start <= at < end]
        at_once = len(today) - len(waiting)
    else:
        waiting = [at for at in yesterday if at >= start] + [at for at in today if at < end]
        at_once = sum(end <= at < start for at in today)
    return at_once + (bool(waiting) and end not in today)


def _days_between(expression: str, first: date, end: date) -> set[date]:
    fields = CronSim(expression, datetime.combine(first, time()))
    days = (first + ahead * _DAY for ahead in range((end - first).days))
    return {day for day in days if day.month in fields.months and fields.match_day(day)}


def _month_after(day: date, ahead: int) -> date:
    years, month = divmod(day.month - 1 + ahead, 12)
    return date(day.year + years, month + 1, 1)


def _start(day: date, zone: ZoneInfo) -> datetime:
    return datetime.combine(day, time(), zone).astimezone(UTC)


def _length(day: date, zone: ZoneInfo) -> timedelta:
    return _start(day + _DAY, zone) - _start(day, zone)
