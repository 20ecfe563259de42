"""A service's texts as subscribers get them, and the ones that stand in where none is written."""

from billing.money import price_text
from engine.catalogue.model import Catalogue, Channel, Service
from engine.catalogue.templates import render
from subscriptions.machine import Terms

_WORDING = {
    "en": {
        "join": "{keyword}: {terms}. To subscribe, send OK to {shortcode}. To leave, send STOP.",
        "purchase": "{keyword} costs {price}. To buy, send {keyword} OK to {shortcode}.",
        "reminder": "You subscribe to {keyword}: {terms}. To leave, send STOP to {shortcode}.",
        "price_cents": "{} a message",
        "max_per_day": "at most {} a day",
        "max_per_week": "at most {} a week",
        "max_per_month": "at most {} a month",
        "term_days": "for {} days",
    },
    "fi": {
        "join": "{keyword}: {terms}. Vahvista: lähetä OK numeroon {shortcode}. Lopetus: STOP.",
        "purchase": "{keyword} maksaa {price}. Vahvista: lähetä {keyword} OK numeroon {shortcode}.",
        "reminder": "Tilauksesi {keyword}: {terms}. Lopeta: lähetä STOP numeroon {shortcode}.",
        "price_cents": "{}/viesti",
        "max_per_day": "enintään {}/vrk",
        "max_per_week": "enintään {}/viikko",
        "max_per_month": "enintään {}/kk",
        "term_days": "kesto {} vrk",
    },
}


def standard(catalogue: Catalogue, purpose: str) -> str:
    return _WORDING[catalogue.language or ("fi" if catalogue.country == "FI" else "en")][purpose]


def fill(
    catalogue: Catalogue, template: str, service: Service, terms: Terms | None = None, **more: str
) -> str:
    """`terms` are a subscriber's own, where they may differ from the channel's."""
    if isinstance(service, Channel):
        terms = terms or service.terms(0)
        more["terms"] = _describe(catalogue, terms)
    price_cents = terms.price_cents if terms else service.price_cents
    values = {
        "shortcode": service.shortcode,
        "keyword": service.words[0],
        "price": price_text(price_cents or catalogue.shortcodes[service.shortcode].price_cents),
        **more,
    }
    return catalogue.outgoing(render(template, values))


def _describe(catalogue: Catalogue, terms: Terms) -> str:
    names = ("max_per_day", "max_per_week", "max_per_month", "term_days")
    values = {"price_cents": price_text(terms.price_cents)} | {n: getattr(terms, n) for n in names}
    return ", ".join(standard(catalogue, name).format(v) for name, v in values.items() if v)
