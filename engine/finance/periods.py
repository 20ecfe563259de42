"""Days, months and ranges of days, as people write them."""

import re
from calendar import monthrange
from datetime import date
from typing import Any

from msgspec import Struct

from engine.errors import Refusal, phrase, reworded


def parse_day(name: str, text: str) -> date:
    try:
        if re.fullmatch(r"2[0-9]{3}-[0-9]{2}-[0-9]{2}", text):
            return date.fromisoformat(text)
    except ValueError:
        pass
    raise Refusal(
        phrase(
            "{name} must be a day written like 2026-12-31, not {text!r}.", name=name, text=text[:40]
        )
    )


class Period(Struct, frozen=True):
    first: date
    last: date

    def __post_init__(self) -> None:
        if self.first > self.last:
            raise Refusal(
                phrase(
                    "The first day, {first}, is after the last, {last}.",
                    first=self.first,
                    last=self.last,
                )
            )

    @property
    def about(self) -> dict[str, Any]:
        return {"from": self.first, "to": self.last}


def parse_month(text: str) -> Period:
    if not re.fullmatch(r"2[0-9]{3}-(0[1-9]|1[0-2])", text):
        raise Refusal(phrase("A month is written like 2026-11, not {text!r}.", text=text[:40]))
    return month_of(date.fromisoformat(f"{text}-01"))


def parse_period(first: str | None, last: str | None, month: str | None = None) -> Period:
    if month and not (first or last):
        return parse_month(month)
    if month or not (first and last):
        raise Refusal(phrase("Give the period as from and to, or as a month."))
    first_day = parse_day(reworded("from", page=phrase("The first day")), first)
    return Period(first_day, parse_day(reworded("to", page=phrase("The last day")), last))


def month_of(day: date) -> Period:
    return Period(day.replace(day=1), day.replace(day=monthrange(day.year, day.month)[1]))
