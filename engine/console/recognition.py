"""Finding the phrase that a stored English text was made from.

Flags, pauses and the like are stored as plain English, which the API and the command line give
out as it is, and which earlier versions wrote too. To translate one, we look for the wording that
fits it, and take what stands in the wording's gaps as its values. Those may be phrases in turn.
"""

import ast
import re
from contextlib import suppress
from datetime import date, datetime
from functools import cache, lru_cache
from string import Formatter
from typing import NamedTuple

from engine.console import language
from engine.errors import Cents, Phrase, joined

_LONGEST = 2000
_FEWEST_LETTERS = 4  # a wording such as "{some} or {last}" would fit too much
_DEEPEST = 3


class _Shape(NamedTuple):
    literals: list[str]  # one more than there are gaps
    gaps: list[str]
    wordings: tuple[str, ...]  # the singular, and the plural if there is one


@lru_cache(maxsize=1024)
def recognise(text: str, depth: int = 0) -> str:
    """Gives a phrase, or the text itself if no wording fits."""
    if not text or len(text) > _LONGEST or depth > _DEEPEST:
        return text
    for shape in _shapes():
        if (values := _fit(shape, text)) is not None:
            return _phrase_of(shape, text, values, depth)
    sentences = re.split(r"(?<=[.?]) (?=[A-Z])", text, maxsplit=1)
    if len(sentences) > 1:
        parts = [recognise(each, depth + 1) for each in sentences]
        if any(isinstance(each, Phrase) for each in parts):
            return joined(parts)
    return text


def _fit(shape: _Shape, text: str) -> dict[str, str] | None:
    """Each gap ends where the next literal first occurs, so that no text can make this slow."""
    first, *rest = shape.literals
    if not rest or not text.startswith(first) or not text.endswith(rest[-1]):
        return {} if not rest and text == first else None
    left, values = text[len(first) : len(text) - len(rest[-1])], {}
    for gap, literal in zip(shape.gaps, rest[:-1], strict=False):
        values[gap], found, left = left.partition(literal) if literal else ("", "", "")
        if not found:
            return None
    values[shape.gaps[-1]] = left
    is_counted = re.fullmatch(r"\d[\d,]{0,18}", values.get("count", "1"))
    return values if all(values.values()) and (is_counted or len(shape.wordings) == 1) else None


def _phrase_of(shape: _Shape, text: str, values: dict[str, str], depth: int) -> Phrase:
    made = Phrase(text)
    made.wording, made.plural = (*shape.wordings, None)[:2]  # type: ignore[assignment]
    made.values = {
        name: _unquoted(value) if f"{{{name}!r}}" in made.wording else _value_of(value, depth)
        for name, value in values.items()
    }
    if made.plural:
        made.values["count"] = int(values.get("count", "1").replace(",", ""))
    return made


def _unquoted(written: str) -> str:
    with suppress(ValueError, SyntaxError):
        if written[0] in "'\"":
            return str(ast.literal_eval(written))
    return written


def _value_of(written: str, depth: int) -> object:
    """A single word is a name, even if some page happens to have the same word."""
    if re.fullmatch(r"-?[0-9]{1,15},[0-9]{2} €", written):
        return Cents(re.sub("[, €]", "", written))
    if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}( [0-9:]{5,8})?", written):
        with suppress(ValueError):
            return (datetime if " " in written else date).fromisoformat(written)
    return recognise(written, depth + 1) if " " in written else written


@cache
def _shapes() -> list[_Shape]:
    """Those that say the most come first."""
    shapes = []
    for entry in language.entries("fi"):
        wordings = (entry.id,) if isinstance(entry.id, str) else tuple(entry.id)
        for wording in wordings if entry.id and not entry.context else ():
            literals, gaps = [""], []
            for literal, gap, _, _ in _pieces(wording):
                literals[-1] += literal
                if gap is not None:
                    gaps.append(gap)
                    literals.append("")
            if sum(map(str.isalpha, "".join(literals))) >= _FEWEST_LETTERS:
                shapes.append(_Shape(literals, gaps, wordings))
    return sorted(shapes, key=lambda shape: -len("".join(shape.literals)))


def _pieces(wording: str) -> list[tuple[str, str | None, str | None, str | None]]:
    """A template's wording has no pieces: it is never stored, and its braces are only text."""
    try:
        return [] if "%(" in wording else list(Formatter().parse(wording))
    except ValueError:
        return []
