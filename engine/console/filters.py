"""Reading a list's filters from its address."""

import re
from collections.abc import Collection
from typing import TypeVar

from engine.api.parameters import parse_days
from engine.console.visit import Visit
from engine.errors import Refusal, phrase
from engine.records.scanning import Days

Option = TypeVar("Option", bound=str)

_LONGEST = 200


def text(visit: Visit, name: str) -> str | None:
    value: str = visit.query.get(name, "").strip()
    if len(value) > _LONGEST or "\0" in value:
        raise Refusal(phrase("A filter is plain text of up to {count} characters.", count=_LONGEST))
    return value or None


def one_of(visit: Visit, name: str, options: Collection[Option]) -> Option | None:
    value = text(visit, name)
    chosen = next((each for each in options if each == value), None)
    if value and not chosen:
        raise _not_offered()
    return chosen


def stored_id(visit: Visit, name: str) -> int | None:
    value = text(visit, name)
    if value and not re.fullmatch("[0-9]{1,15}", value):
        raise _not_offered()
    return int(value) if value else None


def days(visit: Visit) -> Days:
    return parse_days(text(visit, "from"), text(visit, "to"))


def _not_offered() -> Refusal:
    return Refusal(phrase("The address has a filter that this list does not offer."))
