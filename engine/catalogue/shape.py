"""Bounds on the shape of a new catalogue, which are checked before a TOML parser sees it.

A parser's time and memory grow with the square of the number of parts in a dotted key, and it
recurses into nested lists and tables. So one pass over the text first measures both, and skips
comments and texts in quotes. The bounds are far beyond what the catalogue's keys need, so they
refuse nothing that could apply. A stored revision is read without them.
"""

import re
from typing import Any

from engine.errors import Refusal, phrase, reworded

MOST_LEVELS = 10  # of a dotted key, and of lists and tables inside one another
LONGEST_KEY = 1000  # characters; it bounds numbers and dates too

# A closing quote is optional, so that no match ever has to be tried again from a later place.
_PART = r"""(?:[A-Za-z0-9_+:-]+|"[^"\n]*"?|'[^'\n]*'?)"""
_DOT = r"[ \t]*\.[ \t]*"
_TOKEN = re.compile(
    rf"""
      \#[^\n]*
    | \"\"\".*?(?:"{{3,5}}|\Z)
    | '''.*?(?:'{{3,5}}|\Z)
    | (?P<path>{_PART}(?P<dotted>{_DOT}{_PART}){{0,{MOST_LEVELS - 1}}})
        (?:(?P<too_many_parts>{_DOT}{_PART})|(?P<assigned>[ \t]*=))?
    | (?P<opening>[\[{{])
    | (?P<closing>[\]}}])
    """,
    re.VERBOSE | re.DOTALL,
)


def check_source(source: str) -> None:
    # With these two escapes out of the way, every quote that is left begins or ends a text.
    plain = source.replace("\\\\", "__").replace('\\"', "__")
    depth = 0
    for token in _TOKEN.finditer(plain):
        if token["opening"]:
            depth += 1
        elif token["closing"]:
            depth = max(depth - 1, 0)
        if trouble := _trouble_with(token, depth):
            line = plain.count("\n", 0, token.start()) + 1
            text = f"The catalogue cannot be read: on line {line}, {trouble}."
            raise Refusal(reworded(text, page=phrase("A name or a number in it is too long.")))


def _trouble_with(token: re.Match[str], depth: int) -> str | None:
    if depth > MOST_LEVELS:
        return f"it is nested too deeply, more than {MOST_LEVELS} levels"
    if token["too_many_parts"]:
        return f"a dotted key has more than {MOST_LEVELS} parts"
    if len(path := token["path"] or "") > LONGEST_KEY:
        is_text = path[0] in "\"'" and not token["dotted"] and not token["assigned"]
        if not is_text:
            return f"a key or a number is longer than {LONGEST_KEY} characters"
    return None


def check_values(values: dict[str, Any]) -> None:
    """The same bound on nesting, for an item that has come as JSON and will be written as TOML."""
    level: list[Any] = [values]
    for _ in range(MOST_LEVELS):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, dict | list)
        ]
    if level:
        raise Refusal(
            phrase("The item is nested too deeply, more than {count} levels.", count=MOST_LEVELS)
        )
