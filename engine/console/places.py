"""A place in the catalogue, and a value there, in people's words."""

from datetime import date, datetime
from functools import lru_cache
from typing import Any, cast

from babel import Locale

from engine.catalogue.faults import Fault, Finding, Place
from engine.catalogue.live import BEFORE_THE_FIRST
from engine.catalogue.model import SILENT
from engine.console import gateway_fields, timings
from engine.console.fields import MODELS, Field, fields_of
from engine.console.formats import named, percent, said
from engine.console.language import locale
from engine.errors import Cents, joined, phrase
from engine.gateways.kinds import KINDS
from engine.services.editing import Section

_ITEMS = {
    "keywords": lambda name: phrase("Keyword {name}", name=name),
    "channels": lambda name: phrase("Channel {name}", name=name),
    "shortcodes": lambda name: phrase("Shortcode {name}", name=name),
    "schedules": lambda name: phrase("Schedule {name}", name=name),
    "gateways": lambda name: phrase("Gateway {name}", name=name),
    "routes": lambda name: phrase("Route {name}", name=name),
    "webhooks": lambda name: phrase("Webhook {name}", name=name),
}

# The keys outside the sections, by their last step or else by their first.
_SETTINGS = {
    "country": phrase("Country"),
    "timezone": phrase("Time zone"),
    "language": phrase("Language of the standard texts"),
    "helpline": phrase("Helpline"),
    "stop_words": phrase("Stop words"),
    "help_words": phrase("Help words"),
    "plain_punctuation": phrase("Straighten curly quotes and dashes"),
    "per_charge_cents": phrase("Spending limit for one charge"),
    "per_day_cents": phrase("Spending limit for a day"),
    "per_month_cents": phrase("Spending limit for a month"),
    "texts_days": phrase("Days that texts are kept"),
    "raw_days": phrase("Days that raw callbacks are kept"),
    "webhooks_days": phrase("Days that delivered events are kept"),
    "vat_rates": phrase("VAT rates"),
    "revenue_shares": phrase("Revenue shares"),
    "company": phrase("Company details"),
    "accounts": phrase("Bookkeeping accounts"),
    "name": phrase("Company name"),
    "business_id": phrase("Business ID"),
    "address": phrase("Company address"),
    "receivable": phrase("Account for receivables"),
    "revenue": phrase("Account for revenue"),
    "vat": phrase("Account for VAT"),
    "vat_code": phrase("VAT code of sales"),
    "rates": phrase("Accounts by VAT rate"),
    "method": phrase("Method of bookkeeping"),
    "commission": phrase("Account for commission"),
    "commission_vat": phrase("Account for VAT on commission"),
    "commission_vat_code": phrase("VAT code of commission"),
    "gateway_vat_percent": phrase("The gateway's VAT rate"),
    "statement_includes_vat": phrase("Statements include VAT"),
    "netvisor_voucher_class": phrase("Voucher class in Netvisor"),
    "netvisor_dimension": phrase("Dimension in Netvisor"),
}
_OF_ITEMS = {SILENT: phrase("Replies that are not sent"), "cron": phrase("When it goes")}
_SENSES = {"language": "language", "method": "method", "kind": "gateway", "charset": "encoding"}


def owner_of(place: Place) -> str:
    """The item that it is in, or the settings."""
    return _ITEMS[str(place[0])](place[1]) if _is_in_an_item(place) else phrase("Settings")


def label_of(place: Place) -> str:
    """Empty for an item as a whole."""
    if not _is_in_an_item(place):
        return _SETTINGS.get(str(place[-1])) or _SETTINGS.get(
            str(place[0]), phrase("Other setting")
        )
    if len(place) == 2:
        return ""
    if place[0] == "gateways" and place[2] in gateway_fields.WORDS:
        return gateway_fields.WORDS[str(place[2])].label
    field = _field_at(place)
    return _OF_ITEMS.get(str(place[2])) or (field.label if field else phrase("Other setting"))


def at_its_place(found: Fault | Finding) -> str:
    place = joined([owner_of(found.place), label_of(found.place)], " › ")
    return joined([place, found.message], ": ")


def value_at(place: Place, value: Any) -> str:
    """`value` is plain data. What an operator has written is kept as it is."""
    key, field = str(place[-1]), _field_at(place)
    if value is None or value in ("", (), []):
        return phrase("(empty)")
    if isinstance(value, bool):
        return phrase("Yes") if value else phrase("No")
    if isinstance(value, list | tuple):
        between = " / " if field and field.kind == "texts" else "; " if "cents" in key else ", "
        return joined((value_at(place, each) for each in value[:50]), between)
    if isinstance(value, dict):
        parts = (value_at((*place, k), each) for k, each in value.items() if each not in (None, ""))
        return joined(parts, " · ")
    return _single_value(place, value, field)


def _single_value(place: Place, value: Any, field: Field | None) -> str:
    key = str(place[-1])
    if key.endswith("_cents"):
        return joined([Cents(value)])
    if key.endswith("percent"):
        return percent(value)
    if key == "since":
        return joined([date.fromisoformat(value)])
    if key in ("opens_at", "closes_at"):
        moment = datetime.fromisoformat(str(value))
        return joined([moment.replace(tzinfo=None), moment.tzname()])
    if key == SILENT:
        return label_of((*place[:2], value))
    if key == "cron":
        return timings.in_words(value) or value
    if key in _SENSES:
        return named(value, _SENSES[key])
    if place[0] == "gateways":
        asked = (f for kind in KINDS for f in gateway_fields.fields_of(kind) if f.key == key)
        return next(
            (words for f in asked for each, words in f.choices if each == value), ""
        ) or str(value)
    return said(field.choice_names.get(value, value)) if field else str(value)


def _is_in_an_item(place: Place) -> bool:
    return len(place) > 1 and place[0] in _ITEMS


def _field_at(place: Place) -> Field | None:
    if len(place) < 3 or place[0] not in MODELS:
        return None
    return _fields(cast(Section, place[0]), locale.get()).get(str(place[2]))


@lru_cache(maxsize=64)
def _fields(section: Section, _: Locale) -> dict[str, Field]:
    """Their choices are named in the visitor's language."""
    return {field.key: field for field in fields_of(section, BEFORE_THE_FIRST.catalogue)}
