"""Errors whose message is meant for the user. The CLI and the API each show them in one place."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

Thing = TypeVar("Thing")


class Phrase(str):
    """English text that remembers how it was put together, so that the console can translate it.

    A value may be another phrase. Joining or slicing one gives plain text, which stays English.
    """

    wording: str  # with {names} for the values
    plural: str | None  # the wording for when `count` is not 1
    values: dict[str, Any]


class Cents(int):
    """An amount in a phrase, which each language writes in its own way."""

    def __format__(self, spec: str) -> str:
        whole, part = divmod(abs(self), 100)
        return f"{'-' * (self < 0)}{whole},{part:02} €"


def phrase(wording: str, /, **values: Any) -> Phrase:
    made = Phrase(wording.format_map(values))
    made.wording, made.plural, made.values = wording, None, values
    return made


def counted(one: str, many: str, /, count: int, **values: Any) -> Phrase:
    made = phrase(one if count == 1 else many, count=count, **values)
    made.wording, made.plural = one, many
    return made


class Refusal(Exception):
    """The request is wrong, and nothing was changed."""


class NotFound(Refusal):
    pass


class Forbidden(Refusal):
    """The role may not do this."""


class Throttled(Refusal):
    pass


class Conflict(Refusal):
    """The request is well formed, but clashes with what is stored."""


class Unavailable(Exception):
    """Nothing is wrong with the request; it may work later."""


class DiskFull(Unavailable):
    """The database has no room to write in."""


def nearest(wrong: str, known: Iterable[str]) -> str | None:
    close = difflib.get_close_matches(wrong.lower()[:100], sorted(known), n=1, cutoff=0.5)
    return close[0] if close else None


def suggestion(wrong: str, known: Collection[str]) -> str:
    """A sentence to follow 'there is no such thing': the nearest right name, or all of them."""
    if meant := nearest(wrong, known):
        return f'Did you mean "{meant}"?'
    return f"There is: {', '.join(sorted(known)[:30])}." if known else "There are none."


def named(kind: str, name: str, known: Mapping[str, Thing]) -> Thing:
    if name not in known:
        raise NotFound(f'There is no {kind} "{name[:60]}". {suggestion(name, known)}')
    return known[name]
