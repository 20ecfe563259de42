"""Errors whose message is meant for the user. The CLI and the API each show them in one place."""

import difflib
from collections.abc import Iterable


class Refusal(Exception):
    """The request is wrong, and nothing was changed."""


class NotFound(Refusal):
    pass


class Conflict(Refusal):
    """The request is well formed, but clashes with what is stored."""


class Unavailable(Exception):
    """Nothing is wrong with the request; it may work later."""


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """A sentence to follow 'there is no such thing': the nearest right name, or all of them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(wrong.lower()[:100], names, n=1, cutoff=0.5)
    if nearest:
        return f'Did you mean "{nearest[0]}"?'
    return f"There is: {', '.join(names[:30])}." if names else "There are none."
