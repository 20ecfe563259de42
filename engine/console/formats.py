"""Amounts, numbers, times and our own sentences, as the visitor's language writes them."""

from datetime import date, datetime
from decimal import Decimal

import jinja2
from babel import dates, numbers
from jinja2.runtime import Context

from engine.console.language import locale, translate, translate_counted
from engine.errors import Cents, Phrase, phrase
from engine.operations.status import or_more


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
def moment(context: Context, at: date | None, form: str = "yMMMd Hm") -> str:
    """In the catalogue's time zone.

    `form` names the fields to show, as CLDR's skeletons do, and the language orders them:
    "yMMMd" is a day, "yMMMM" a month, and "MMMEd Hm" a weekday, a day and a time.
    """
    if at is None:
        return ""
    if isinstance(at, datetime) and at.tzinfo:
        at = at.astimezone(context["zone"])
    if "%" in form:
        return at.strftime(form)
    return " ".join(dates.format_skeleton(each, at, locale=locale.get()) for each in form.split())


def said(text: object) -> str:
    """A phrase, or an error that carries one, in the visitor's language. Other text is kept."""
    if isinstance(text, Exception) and len(text.args) == 1:
        text = text.args[0]
    if not isinstance(text, Phrase):
        return str(text)
    if text.plural is None:
        wording = translate(text.wording)
    else:
        wording = translate_counted(text.wording, text.plural, text.values["count"])
    return wording.format_map({name: _value(each) for name, each in text.values.items()})


def _value(value: object) -> object:
    if isinstance(value, Cents):
        return money(value)
    return said(value) if isinstance(value, Phrase | Exception) else value
