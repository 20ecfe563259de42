"""Errors whose message is meant for the user. The CLI and the API each show them in one place."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import TypeVar

Thing = TypeVar("Thing")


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
