"""A catalogue's faults, and where in the file they are."""

import re
import tomllib
from collections.abc import Iterable

from msgspec import Struct

from engine.errors import Refusal, joined, reworded

Place = tuple[str | int, ...]

_SHOWN = 200
_KEY = r"""(?:[\w-]+|"[^"\n]*"|'[^'\n]*')"""
_PATH = rf"{_KEY}(?:\s*\.\s*{_KEY})*"
_LINE = re.compile(rf"\s*(?:(?P<brackets>\[\[?)\s*(?P<table>{_PATH})\s*\]|(?P<key>{_PATH})\s*=)")


class Fault(Struct, frozen=True):
    place: Place
    message: str  # a phrase, whose words for a page name no key
    rests_on: tuple[Place, ...] = ()  # if one of these could not be read, this is only its echo
    also_at: Place = ()  # the other side of a clash, where it can be mended as well


class Finding(Struct, frozen=True):
    """A fault or a caution, as the API gives it."""

    place: Place
    message: str


class BadCatalogue(Refusal):
    def __init__(self, faults: list[Fault], source: str) -> None:
        self.faults = faults
        lines = describe(faults, source)
        heading = f"The catalogue has {len(lines)} fault{'s' * (len(lines) > 1)}."
        rest = [f"… and {len(lines) - _SHOWN} more."] if len(lines) > _SHOWN else []
        text = "\n  ".join([f"{heading} Nothing was changed.", *lines[:_SHOWN], *rest])
        super().__init__(reworded(text, page=joined(each.message for each in faults[:_SHOWN])))


def place_name(place: Place) -> str:
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step[:60]}" for step in place)
    return "".join(steps).removeprefix(".")


def describe(faults: Iterable[Fault], source: str) -> list[str]:
    """One line for each, in the file's order."""
    lines = _line_numbers(source)

    def line_of(place: Place) -> int:
        return lines.get(place) or (line_of(place[:-1]) if place else 0)

    return [
        f"{f'line {line}, ' if line else ''}{place_name(fault.place)}: {fault.message}"
        for line, fault in sorted(((line_of(f.place), f) for f in faults), key=lambda x: x[0])
    ]


def _line_numbers(source: str) -> dict[Place, int]:
    """tomllib keeps no positions, so headers and keys are found again here."""
    numbers: dict[Place, int] = {}
    repeats: dict[Place, int] = {}
    table: Place = ()
    inside_text = False
    for number, line in enumerate(source.split("\n"), 1):
        if not inside_text and (found := _LINE.match(line[:500])):
            if found["key"]:
                place = (*table, *_steps(found["key"]))
            else:
                place = table = _steps(found["table"])
                if found["brackets"] == "[[":
                    repeats[table] = repeats.get(table, -1) + 1
                    place = table = (*table, repeats[table])
            for length in range(1, len(place) + 1):
                numbers.setdefault(place[:length], number)
        inside_text ^= (line.count('"""') + line.count("'''")) % 2 == 1
    return numbers


def _steps(path: str) -> Place:
    try:
        nested = tomllib.loads(f"{path} = 0")
    except tomllib.TOMLDecodeError:
        return ()
    steps = []
    while isinstance(nested, dict):
        [(step, nested)] = nested.items()
        steps.append(step)
    return tuple(steps)
