"""A schedule's days and times, in a form and in words."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import msgspec
from babel import dates

from engine.catalogue.timing import WEEKDAYS, Timing, cron_of, timing_of
from engine.console.formats import said
from engine.console.language import locale
from engine.errors import Refusal, listed, phrase


def weekday_names() -> dict[str, str]:
    names = dates.get_day_names("abbreviated", "stand-alone", locale.get())
    return {day: names[number] for number, day in enumerate(WEEKDAYS)}


def day_of_month_names() -> dict[str, str]:
    return {str(day): str(day) for day in range(1, 32)} | {"last": said(phrase("Last day"))}


def in_words(cron: str) -> str | None:
    """None if only cron can say it."""
    if (timing := timing_of(cron)) is None:
        return None
    clock = (datetime.fromisoformat(f"2020-01-01 {at}") for at in timing.times)
    times = listed(dates.format_skeleton("Hm", at, locale=locale.get()) for at in clock)
    if timing.days == WEEKDAYS:
        return phrase("Every day at {times}", times=times)
    if timing.days == WEEKDAYS[:5]:
        return phrase("Monday to Friday at {times}", times=times)
    if timing.days:
        names = dates.get_day_names("wide", "format", locale.get())
        days = listed(names[WEEKDAYS.index(day)] for day in timing.days)
        return phrase("Every {days} at {times}", days=days, times=times)
    days = listed(
        phrase("the last day") if day == "last" else phrase("day {number}", number=day)
        for day in timing.days_of_month
    )
    return phrase("Each month on {days} at {times}", days=days, times=times)


def opened(cron: str) -> dict[str, Any]:
    """What the form's fields for days and times hold."""
    if (timing := timing_of(cron)) is None:
        return {"timing": "cron"}
    return {
        "timing": "days",
        "times": ", ".join(timing.times),
        "days": list(timing.days),
        "days_of_month": list(map(str, timing.days_of_month)),
    }


def cron_in(values: Mapping[str, Any], old_cron: str) -> str:
    """The cron that those fields mean. It stays as it was written, unless they mean another."""
    days_key = "days_of_month" if values.get("repeat") == "days_of_month" else "days"
    days = [
        int(day) if re.fullmatch("[0-9]{1,2}", day) else day for day in values.get(days_key, ())
    ]
    times = re.findall(r"[^\s,;]+", values.get("times", ""))
    try:
        timing = msgspec.convert({"times": times, days_key: days}, Timing)
    except msgspec.ValidationError:
        timing = None
    if not (timing and days):
        raise NoDays(phrase("Choose at least one day."))
    if timing == timing_of(old_cron):
        return old_cron
    return cron_of(timing)


class NoDays(Refusal):
    pass
