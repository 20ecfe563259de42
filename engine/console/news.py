"""The line that a page shows after a form has done its work.

A redirect carries only the line's name, so that no address can put words of its own on a page.
"""

import re

from engine.errors import Phrase, phrase

_BY_NAME: dict[str, Phrase] = {}


def news(words: Phrase) -> str:
    """Gives the name to pass to `go`. Call it as a module loads, so that every node knows it."""
    name = "-".join(re.findall(r"\w+", words.lower()))
    _BY_NAME[name] = words
    return name


def news_named(name: str) -> str | None:
    return _BY_NAME.get(name)


DONE = news(phrase("Done."))
REMOVED = news(phrase("Removed."))
