"""Days and times as cron, and the most that schedules can cost."""

import random
from collections import Counter
from datetime import UTC, date, datetime
from itertools import islice, pairwise, takewhile
from zoneinfo import ZoneInfo

import pytest

from engine.catalogue.costs import Most, cost_of
from engine.catalogue.reading import Reading
from engine.catalogue.timing import WEEKDAYS, Timing, cron_of, timing_of
from subscriptions.schedule import after_quiet, slots_after
from tests.world import CATALOGUE, START, edited

ZONE = ZoneInfo("Europe/Helsinki")


@pytest.mark.parametrize("seed", range(20))
def test_days_and_times_give_those_slots_and_no_others(seed):
    pick = random.Random(seed)
    minutes = pick.sample(range(0, 24 * 60, 15), pick.randint(1, 12))
    times = [f"{each // 60:02}:{each % 60:02}" for each in minutes]
    days = pick.sample(WEEKDAYS, pick.randint(1, 7))
    timing = Timing(tuple(sorted(times)), tuple(day for day in WEEKDAYS if day in days))
    week = islice(slots_after(cron_of(timing), ZONE, START), len(times) * len(days))
    assert sorted(f"{at.astimezone(ZONE):%a %H:%M}".lower() for at in week) == sorted(
        f"{day} {at}" for day in days for at in times
    )
    assert timing_of(cron_of(timing)) == timing


@pytest.mark.parametrize(
    ("cron", "timing"),
    [
        ("30 8 * * 1-5", Timing(("08:30",), WEEKDAYS[:5])),
        ("0 8,20 * * 6,7", Timing(("08:00", "20:00"), ("sat", "sun"))),
        ("0 */12 * * 0", Timing(("00:00", "12:00"), ("sun",))),
        ("0 9 1,15,L * *", Timing(("09:00",), days_of_month=(1, 15, "last"))),
        ("0 9 1 * 0-6", Timing(("09:00",), WEEKDAYS)),
        ("0 9 1-31 * MON", Timing(("09:00",), WEEKDAYS)),
        *((each, None) for each in ("0 9 1 * MON", "0 9 */2 * MON", "0 9 * 12 *", "0 9 LW * *")),
        *((each, None) for each in ("0 9 * * 5L", "0 9 * * 1#2", "*/5 * * * *", "0 9 * * *;", "")),
        ("0 9 * * MON; 0 10 * * TUE", None),
    ],
)
def test_a_cron_opens_as_days_and_times_only_if_they_say_the_same(cron, timing):
    assert timing_of(cron) == timing


def test_a_time_that_two_expressions_name_is_one_slot():
    clocks_go_forward = datetime(2027, 3, 28, tzinfo=UTC)
    slots = islice(slots_after("30 3 * * *; 0 4 * * *; 0 4 * * SUN", ZONE, clocks_go_forward), 2)
    assert [f"{at.astimezone(ZONE):%d %H:%M}" for at in slots] == ["28 04:00", "29 03:30"]


def cost(schedules, **keys):
    changes = {
        f"schedules.s{number}": {"channel": "horoscope", "cron": cron, "price_cents": cents}
        for number, (cron, cents) in enumerate(schedules)
    }
    for key, value in keys.items():
        changes[f"limits.{key}" if key.startswith("per_") else f"channels.horoscope.{key}"] = value
    return cost_of(Reading(edited(CATALOGUE, changes)).catalogue, "horoscope", date(2026, 12, 17))


@pytest.mark.parametrize(
    ("schedules", "keys", "day_cents", "month_cents"),
    [
        ([("0 8 * * MON-FRI", 95)], {}, 95, 23 * 95),
        ([("0 8 * * *", 95), ("0 8 * * SUN", 50), ("0 9 * * *", 0)], {}, 145, 31 * 95 + 5 * 50),
        ([("0 8 * * *", 50), ("0 20 * * *", 95)], {"max_per_day": 1}, 95, 31 * 95),
        ([("0 8,20 * * *", 95)], {"max_per_week": 1}, 95, 6 * 95),
        ([("0 8,20 * * *", 95)], {"max_per_month": 10}, 190, 950),
        ([("* * * * *", 95)], {}, 315 * 95, 315 * 95),
        ([("* 8 * * *", 95)], {"per_day_cents": 200}, 190, 31 * 190),
        ([("* 8 * * *", 95), ("* 9 * * *", 50)], {"per_day_cents": 200}, 200, 31 * 200),
        ([("0 8 * * *", 95), ("0 9 * * *", 50)], {"per_charge_cents": 60}, 50, 31 * 50),
        ([("0 8 * * *", 95)], {"per_day_cents": 0}, 0, 0),
        ([("0 8 29 2 *", 95)], {}, 95, 95),
        ([("0 22 * * FRI", 95), ("0 12 * * SAT", 95)], {"quiet_hours": "21:00-08:00"}, 190, 950),
        ([("0 * * * *", 50)], {"per_month_cents": 10**6}, 25 * 50, (31 * 24 + 1) * 50),
    ],
)
def test_the_most_counts_every_schedule_cap_and_limit(schedules, keys, day_cents, month_cents):
    assert cost(schedules, **keys).by_schedules == Most(day_cents, month_cents)


@pytest.mark.parametrize("cron", ["0 */5 * * *", "15 3,8,22 * * 5,6", "0 8,23 1,L * *"])
@pytest.mark.parametrize("hours", ["21:00-08:00", "01:00-09:30"])
def test_the_most_agrees_with_walking_through_the_slots(cron, hours):
    slots = slots_after(cron, ZONE, datetime(2026, 11, 29, tzinfo=UTC))
    pairs = takewhile(lambda pair: pair[0].year < 2028, pairwise(slots))
    going = [at for slot, later in pairs if (at := after_quiet(hours, ZONE, slot)) < later]
    days = Counter(at.astimezone(ZONE).date() for at in going)
    months = Counter((day.year, day.month) for day in days.elements())
    expected = Most(50 * max(days.values()), 50 * max(months.values()))
    assert cost([(cron, 50)], quiet_hours=hours).by_schedules == expected


def test_pushes_by_hand_can_go_as_far_as_the_caps_and_limits():
    assert cost([], max_per_day=2).by_any_pushes == Most(190, 62 * 95)
    assert cost([], per_day_cents=1000).by_any_pushes == Most(950, 310 * 95)
