"""Amounts, numbers, times and our own sentences, as the visitor's language writes them."""

import re
from datetime import date, datetime
from decimal import Decimal
from string import Formatter
from typing import Any

import jinja2
from babel import dates, numbers
from jinja2.runtime import Context

from engine.console.language import locale, translate, translate_counted, translate_in
from engine.console.names import NAMES
from engine.console.recognition import recognise
from engine.errors import Cents, Phrase, Term, phrase, words_of
from engine.operations.status import or_more

_PROPER_NAMES = ("gateway", "mobile_operator")
_DATE_FORMS = {"%Y-%m": "yMMMM", "%Y-%m-%d": "yMMMd", "%H:%M": "Hm"}


def money(cents: int) -> str:
    amount = numbers.format_currency(Decimal(cents).scaleb(-2), "EUR", locale=locale.get())
    return amount.replace("-", "−")


def number(count: float) -> str:
    return numbers.format_decimal(round(count), locale=locale.get())


def capped_number(count: int) -> str:
    """For a count that stops at a bound."""
    return said(phrase("{count} or more", count=number(count))) if or_more(count) else number(count)


def percent(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{numbers.format_decimal(value, locale=locale.get())}\xa0%"


@jinja2.pass_context
def moment(context: Context, at: date | str | None, form: str = "yMMMd Hm") -> str:
    """In the catalogue's time zone.

    `form` names the fields to show, as CLDR's skeletons do, and the language orders them:
    "yMMMd" is a day, "yMMMM" a month, and "MMMEd Hm" a weekday, a day and a time.
    """
    if at is None:
        return ""
    if isinstance(at, str):  # a day or a month, as the API writes it
        at = date.fromisoformat(f"{at}-01"[:10])
    if isinstance(at, datetime) and at.tzinfo:
        at = at.astimezone(context["zone"])
    return at.strftime(form) if "%" in form else _written(at, form)


def _written(at: date, form: str) -> str:
    return " ".join(dates.format_skeleton(each, at, locale=locale.get()) for each in form.split())


def named(value: object, sense: str = "", reason: object = None, *, lower: bool = False) -> str:
    """People's words for a value, in one of the senses in `NAMES`, or else the first that has it.

    A reason may be given, or follow the value after a colon. What has no name, such as a
    gateway's own words, is kept. `lower` is for the middle of a sentence.
    """
    word = "" if value is None else str(value)
    senses = [sense] if sense else list(NAMES)
    state, _, after = word.partition(": ")
    if after and any(state in NAMES[each] for each in senses):
        # What has happened to a subscription already says what state it is in.
        is_event = state in NAMES["consent"] and after in NAMES["subscription"]
        return named(state, "consent") if is_event else named(state, sense, after, lower=lower)
    if found := next((each for each in senses if word in NAMES[each]), None):
        name = translate_in(found, NAMES[found][word])
        name = name[0].lower() + name[1:] if lower and found not in _PROPER_NAMES else name
    else:
        name = word.replace("_", " ") if re.fullmatch("[a-z_]+", word) else retold(word)
    if not reason:
        return name
    is_ending = word in ("ended", "stopped")
    return f"{name}: {named(reason, 'ending' if is_ending else 'reason', lower=True)}"


def said(text: object) -> str:
    """A phrase, or an error that carries one, in the visitor's language. Other text is kept."""
    text = words_of(text)
    if isinstance(text, Term):
        return named(text, text.sense, lower=True)
    if not isinstance(text, Phrase):
        return str(text)
    if text.plural is not None:
        wording = translate_counted(text.wording, text.plural, text.values["count"])
    else:
        wording = translate(text.wording) if text.wording else ""
    return _Filler().vformat(wording, (), text.values)


def retold(stored: str | None, otherwise: str | None = None) -> str:
    """A phrase that was stored as English, in the visitor's language. Never for users' text.

    If the wording is no longer ours, readers of other languages get `otherwise`, if it is given.
    """
    found = stored if isinstance(stored, Phrase) else recognise(stored or "")
    if isinstance(found, Phrase) or otherwise is None or locale.get().language == "en":
        return said(found)
    return said(otherwise)


class _Filler(Formatter):
    """Writes a phrase's values as the language does. A date's format tells which fields to show."""

    def get_value(self, key: Any, args: Any, kwargs: Any) -> Any:
        value = kwargs[key]
        if isinstance(value, Cents):
            return money(value)
        if isinstance(value, Phrase | Term | Exception):
            return said(value)
        return _Grouped(value) if key in ("count", "most") and isinstance(value, int) else value

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, date):
            whole = "yMMMd Hm" if isinstance(value, datetime) else "yMMMd"
            return _written(value, _DATE_FORMS.get(format_spec, whole))
        if isinstance(value, _Grouped) or (isinstance(value, int) and format_spec == ","):
            return number(value)
        return value if isinstance(value, str) else format(value, format_spec)


class _Grouped(int):
    """A count or a limit. Other whole numbers may be ids or years, whose digits are not grouped."""
