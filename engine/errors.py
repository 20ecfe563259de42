"""Errors whose message is meant for the user. The CLI and the API each show them in one place."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from datetime import date, datetime
from typing import Any, TypeVar

Thing = TypeVar("Thing")


class Phrase(str):
    """English text that remembers how it was put together, so that the console can translate it.

    A value may be another phrase. Adding to one or slicing it gives plain text, which stays
    English, so use `joined` and `listed`.
    """

    wording: str  # with {names} for the values
    plural: str | None  # the wording for when `count` is not 1
    values: dict[str, Any]
    in_api: str | None = None  # if the API says something else than the command line does


class Cents(int):
    """An amount in a phrase, which each language writes in its own way."""

    def __format__(self, spec: str) -> str:
        whole, part = divmod(abs(self), 100)
        return f"{'-' * (self < 0)}{whole},{part:02} €"


class Term(str):
    """A value such as `in_doubt` in a phrase. A page calls it by its name in that sense."""

    sense: str


def term(value: str, sense: str) -> Term:
    made = Term(value)
    made.sense = sense
    return made


def phrase(wording: str, /, **values: Any) -> Phrase:
    made = Phrase(wording.format_map(values))
    made.wording, made.plural, made.values = wording, None, values
    return made


def counted(one: str, many: str, /, count: int, **values: Any) -> Phrase:
    made = phrase(one if count == 1 else many, count=count, **values)
    made.wording, made.plural = one, many
    return made


def flat_phrase(wording: str, /, **values: Any) -> str:
    """A phrase as plain text, for a column or a queue. A page translates it with `retold`."""
    return wording.format_map(values)


def words_of(thing: object) -> object:
    """An error's message, which `str` would strip of being a phrase. Anything else is kept."""
    return thing.args[0] if isinstance(thing, Exception) and len(thing.args) == 1 else thing


def joined(parts: Iterable[object], between: str = " ") -> Phrase:
    """`between.join(parts)`, without the empty ones, and with each part still a phrase."""
    given = (words_of(part) for part in parts if part not in ("", None))
    values = {f"_{place}": part for place, part in enumerate(given)}
    return phrase(between.join(f"{{{name}}}" for name in values), **values)


def listed(parts: Iterable[object], *, any_of: bool = False) -> Phrase:
    """Gives "a, b and c", or "a, b or c"."""
    *first, last = list(parts) or [""]
    if not first:
        return joined([last])
    if any_of:
        return phrase("{some} or {last}", some=joined(first, ", "), last=last)
    return phrase("{some} and {last}", some=joined(first, ", "), last=last)


def reworded(text: str, *, page: str, api: str | None = None) -> Phrase:
    """The command line's `text`, for which a page, and perhaps the API, has words of its own."""
    made = Phrase(text)
    made.wording, made.plural, made.values, made.in_api = "{page}", None, {"page": page}, api
    return made


def for_api(text: object) -> str:
    """Plain English, which names the API's parameters where the command line's names flags."""
    if not isinstance(text := words_of(text), Phrase):
        return str(text)
    if text.in_api is not None:
        return for_api(text.in_api)
    if text.wording == "{page}":
        return str(text)
    wording = text.plural if text.plural and text.values["count"] != 1 else text.wording
    inner = {
        name: for_api(each)
        for name, each in text.values.items()
        if isinstance(each, Phrase | Exception)
    }
    return wording.format_map(text.values | inner)


def to_data(value: object) -> Any:
    """A phrase, with its values, as JSON can hold it. Plain text and numbers stay as they are."""
    match value := words_of(value):
        case Phrase():
            values = {name: to_data(each) for name, each in value.values.items()}
            said = [str(value), value.wording, value.plural, values, to_data(value.in_api)]
            return {"phrase": said}
        case Term():
            return {"term": [str(value), value.sense]}
        case Cents():
            return {"cents": int(value)}
        case date():
            return {"moment" if isinstance(value, datetime) else "day": value.isoformat()}
    return value if value is None or type(value) in (int, float, bool) else str(value)


def from_data(data: Any) -> Any:
    match data:
        case {"phrase": [text, wording, plural, values, in_api]}:
            made = Phrase(text)
            made.wording, made.plural, made.in_api = wording, plural, from_data(in_api)
            made.values = {name: from_data(each) for name, each in values.items()}
            return made
        case {"term": [value, sense]}:
            return term(value, sense)
        case {"cents": cents}:
            return Cents(cents)
        case {"moment": moment}:
            return datetime.fromisoformat(moment)
        case {"day": day}:
            return date.fromisoformat(day)
    return data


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
        return phrase('Did you mean "{meant}"?', meant=meant)
    if known:
        return phrase("There is: {names}.", names=", ".join(sorted(known)[:30]))
    return phrase("There are none.")


def no_such(kind: str, name: str, known: Collection[str]) -> Phrase:
    missing = phrase('There is no {kind} "{name}".', kind=term(kind, "thing"), name=name[:60])
    return joined([missing, suggestion(name, known)])


def named(kind: str, name: str, known: Mapping[str, Thing]) -> Thing:
    if name not in known:
        raise NotFound(no_such(kind, name, known))
    return known[name]
