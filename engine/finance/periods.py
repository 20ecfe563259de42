"""Days, months and ranges of days, as people write them."""

import re
from calendar import monthrange
from datetime import date
from typing import Any

from msgspec import Struct

from engine.errors import Refusal


def parse_day(name: str, text: str) -> date:
    try:
        if re.fullmatch(r"2[0-9]{3}-[0-9]{2}-[0-9]{2}", text):
            return date.fromisoformat(text)
    except ValueError:
        pass
    raise Refusal(f"{name} must be a day written like 2026-12-31, not {text[:40]!r}.")


class Period(Struct, frozen=True):
    first: date
    last: date

    def __post_init__(self) -> None:
        if self.first > self.last:
            raise Refusal(f"The first day, {self.first}, is after the last, {self.last}.")

    @property
    def about(self) -> dict[str, Any]:
        return {"from": self.first, "to": self.last}


def parse_month(text: str) -> Period:
    if not re.fullmatch(r"2[0-9]{3}-(0[1-9]|1[0-2])", text):
        raise Refusal(f"A month is written like 2026-11, not {text[:40]!r}.")
    return month_of(date.fromisoformat(f"{text}-01"))


def parse_period(first: str | None, last: str | None, month: str | None = None) -> Period:
    if month and not (first or last):
        return parse_month(month)
    if month or not (first and last):
        raise Refusal("Give the period as from and to, or as a month.")
    return Period(parse_day("from", first), parse_day("to", last))


def month_of(day: date) -> Period:
    return Period(day.replace(day=1), day.replace(day=monthrange(day.year, day.month)[1]))
