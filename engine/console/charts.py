"""Where a bar chart's bars, ticks and labels go. Places are percentages of the plot."""

import math
import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Literal

from babel import dates, numbers
from msgspec import Struct

from engine.console.formats import money, number, percent
from engine.console.language import locale

Unit = Literal["money", "number", "percent"]

_FEWEST_SLOTS = 7  # so that one bar does not fill the plot
_FEWEST_NAMED_SLOTS = 4  # a name cannot be guessed from its neighbours, so these all get one
_MOST_STEPS = 4
_MOST_LABELS = 8
_MOST_VALUES_ON_BARS = 12


class Tick(Struct, frozen=True):
    y: float
    text: str


class Bar(Struct, frozen=True):
    label: str
    value: str
    axis_label: str  # empty where the axis has no room
    is_minor: bool  # a narrow chart leaves its axis label out
    x: float
    middle: float
    width: float
    y: float
    height: float


class Chart(Struct, frozen=True):
    ticks: list[Tick]  # from the top down
    zero_y: float
    bars: list[Bar]
    highest: Bar | None  # None: every value is zero or missing
    has_room_for_values: bool


def plot(points: Sequence[tuple[object, float | None]], unit: Unit, top: float | None) -> Chart:
    """A point's label is a date, a day or a month in ISO form, or any text."""
    values = [value or 0 for _, value in points]
    marks = round_ticks(min([0, *values]), max([top or 0, *values]), 100 if unit == "money" else 1)

    def y_of(value: float) -> float:
        return round(100 * (marks[-1] - value) / (marks[-1] - marks[0]), 2)

    is_named = all(_labels(label)[1] == label for label, _ in points)  # as against dated
    slots = max(len(points), _FEWEST_NAMED_SLOTS if is_named else _FEWEST_SLOTS)
    slot = 100 / slots
    every = math.ceil(len(points) / _MOST_LABELS)
    bars = []
    for index, (label, value) in enumerate(points):
        short, full = _labels(label)
        upper, lower = y_of(max(values[index], 0)), y_of(min(values[index], 0))
        bars.append(
            Bar(
                label=full,
                value=_written(value, unit),
                axis_label="" if index % every else short,
                is_minor=slots > _FEWEST_NAMED_SLOTS and index // every % 2 == 1,
                x=round(slot * (index + 0.14), 2),
                middle=round(slot * (index + 0.5), 2),
                width=round(slot * 0.72, 2),
                y=upper,
                height=round(lower - upper, 2),
            )
        )
    return Chart(
        ticks=[Tick(y_of(mark), _on_axis(mark, unit)) for mark in reversed(marks)],
        zero_y=y_of(0),
        bars=bars,
        highest=bars[values.index(max(values))] if any(values) else None,
        has_room_for_values=len(points) <= _MOST_VALUES_ON_BARS,
    )


def round_ticks(low: float, high: float, least_step: int) -> list[int]:
    """Marks that take in both ends, 1, 2, 2.5 or 5 times a power of ten apart, and all whole."""
    high = max(high, low + least_step)
    power = least_step
    while True:
        for step in (power, 2 * power, 5 * power // 2 if power > least_step else power, 5 * power):
            first, last = math.floor(low / step), math.ceil(high / step)
            if last - first <= _MOST_STEPS:
                return [step * each for each in range(first, last + 1)]
        power *= 10


def _labels(label: object) -> tuple[str, str]:
    """For the axis, and in full."""
    text = str(label)
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        day, forms = date.fromisoformat(text), ("MMMd", "yMMMEd")
    elif re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", text):
        day, forms = date.fromisoformat(f"{text}-01"), ("yMMM", "yMMMM")
    else:
        return text, text
    short, full = (dates.format_skeleton(form, day, locale=locale.get()) for form in forms)
    return short, full


def _written(value: float | None, unit: Unit) -> str:
    if value is None or unit == "percent":
        return percent(value)
    return money(round(value)) if unit == "money" else number(value)


def _on_axis(mark: int, unit: Unit) -> str:
    if unit != "money":
        return _written(mark, unit)
    whole_euros = locale.get().currency_formats["standard"].pattern.replace(".00", "")
    amount = numbers.format_currency(
        Decimal(mark // 100), "EUR", whole_euros, locale.get(), currency_digits=False
    )
    return amount.replace("-", "−")
