"""Filling in a service's texts, and the standard ones that stand in where none is written."""

import re
import tomllib
from importlib.resources import files

from msgspec.structs import replace

from billing.money import price_text
from engine.catalogue.model import Catalogue, Channel, Service
from engine.catalogue.templates import render
from engine.errors import phrase
from subscriptions.machine import Terms
from subscriptions.terms import most_messages_a_month

_WORDING: dict[str, dict[str, str]] = tomllib.loads(
    (files(__package__) / "standard_texts.toml").read_text("utf-8")
)
_WITH_CONTACT = ("join", "purchase", "welcome", "reminder", "help")
_IN_A_PUSH = re.compile(r"\{(shortcode|keyword|helpline|price|terms)\}")
# These differ between subscribers, so a push keeps them until each message is sent.
_PERSONAL = {"price": "{price}", "terms": "{terms}"}


def standard(catalogue: Catalogue, purpose: str) -> str:
    texts = _WORDING[catalogue.language or ("fi" if catalogue.country == "FI" else "en")]
    if catalogue.helpline and purpose in _WITH_CONTACT:
        return f"{texts[purpose]} {texts['contact']}"
    return texts[purpose]


def fill(
    catalogue: Catalogue, template: str, service: Service, terms: Terms | None = None, **more: str
) -> str:
    """`terms` are a subscriber's own, where they may differ from the channel's."""
    return catalogue.outgoing(render(template, _values(catalogue, service, terms) | more))


def fill_for_shortcode(catalogue: Catalogue, template: str, shortcode: str, **more: str) -> str:
    values = {"shortcode": shortcode, "helpline": catalogue.helpline, **more}
    return catalogue.outgoing(render(template, values))


def fill_for_push(catalogue: Catalogue, template: str, channel: Channel) -> str:
    """A schedule's text, as the push that is made of it has it."""
    return catalogue.outgoing(render(template, _values(catalogue, channel, None) | _PERSONAL))


def fill_push(catalogue: Catalogue, text: str, channel: Channel, terms: Terms | None = None) -> str:
    """A push is no template: other braces stay. Without `terms`, so do the personal ones."""
    if not _IN_A_PUSH.search(text):
        return text
    values = _values(catalogue, channel, terms) | ({} if terms else _PERSONAL)
    return _IN_A_PUSH.sub(lambda found: values[found[1]], text)


def unfilled_warning(text: str) -> str | None:
    """For a push with something like `{name}` in it, which subscribers would get as it is."""
    if found := re.search(r"\{[^\W\d]\w{1,30}\}", _IN_A_PUSH.sub("", text)):
        return phrase("{given} is no placeholder, and is sent as it is.", given=found[0])
    return None


def push_as_sent(catalogue: Catalogue, channel: Channel, text: str, price_cents: int) -> str:
    """A push is filled in twice: when it is ordered, and for each price as it goes."""
    ordered = catalogue.outgoing(fill_push(catalogue, text, channel))
    return fill_push(
        catalogue, ordered, channel, replace(channel.terms(0), price_cents=price_cents)
    )


def _values(catalogue: Catalogue, service: Service, terms: Terms | None) -> dict[str, str]:
    price_cents = terms.price_cents if terms else service.price_cents
    values = {
        "shortcode": service.shortcode,
        "helpline": catalogue.helpline,
        "keyword": service.words[0],
        "price": price_text(price_cents or catalogue.shortcodes[service.shortcode].price_cents),
    }
    if isinstance(service, Channel):
        terms = terms or service.terms(0)
        values |= {"terms": _describe(catalogue, terms), "monthly": _monthly(catalogue, terms)}
        values["answer"] = "OK"
    return values


def price_key(terms: Terms) -> str:
    """Of the standard text that says what the price is for."""
    return "price_a_month" if terms.is_monthly else "price_cents"


def _describe(catalogue: Catalogue, terms: Terms) -> str:
    names = ("max_per_day", "max_per_week", "max_per_month", "term_days")
    values = {price_key(terms): price_text(terms.price_cents)} | {
        n: getattr(terms, n) for n in names
    }
    return ", ".join(standard(catalogue, name).format(v) for name, v in values.items() if v)


def _monthly(catalogue: Catalogue, terms: Terms) -> str:
    if terms.is_monthly:  # its terms say it already
        return ""
    most_cents = terms.price_cents * (most_messages_a_month(terms) or 0)
    return standard(catalogue, "monthly").format(price_text(most_cents)) if most_cents else ""
