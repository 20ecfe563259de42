"""The settings of the whole installation."""

import re
import zoneinfo
from functools import cache
from typing import Any

import phonenumbers

from billing.money import with_comma
from billing.vat import STANDARD_RATES
from engine.api.guard import only
from engine.catalogue.faults import BadCatalogue, Fault
from engine.console import language
from engine.console.cautions import ask_about_change
from engine.console.faults import faults_by_field
from engine.console.news import news
from engine.console.visit import Html, Visit, action, go, page
from engine.errors import Conflict, Refusal, phrase
from engine.files.cells import cents_in
from engine.operations import general_settings
from engine.operations.general_settings import GeneralSettings, NewLimits, NewRetention, NewSettings

SAVED = news(phrase("The settings are saved, and in force."))
_LIMITS, _PERIODS = NewLimits.__struct_fields__, NewRetention.__struct_fields__
_FIELDS = ("country", "language", "timezone", "helpline", "vat_percent", *_LIMITS, *_PERIODS)


@page("/settings", only())
async def form(visit: Visit) -> Html:
    current = await general_settings.current(visit.core)
    # After a clash, a second save is made knowingly.
    is_clash = isinstance(visit.error, Conflict) and not visit.cautions
    return visit.render(
        "settings",
        current=current,
        typed=_as_typed(current) | visit.form,
        based_on=current.revision if is_clash or not visit.form else visit.field("based_on"),
        faults=faults_by_field(visit, _FIELDS, lambda place: place[-1]),
        countries=_countries(),
        zones=sorted({*_zones(), current.timezone}),
        has_own_vat=bool(visit.core.revision.catalogue.vat_rates),
        vat_countries=STANDARD_RATES,
    )


def _as_typed(current: GeneralSettings) -> dict[str, str]:
    limits = {key: getattr(current.limits, key) for key in _LIMITS}
    return {
        "helpline": current.helpline,
        "vat_percent": "",
        **{key: "" if cents is None else with_comma(cents) for key, cents in limits.items()},
        **{key: str(getattr(current.retention, key) or "") for key in _PERIODS},
    }


def _countries() -> list[tuple[str, str]]:
    """Those whose VAT we know come first."""
    names = language.locale.get().territories
    known = [(code, names.get(code, code)) for code in phonenumbers.SUPPORTED_REGIONS]
    return sorted(known, key=lambda each: (each[0] not in STANDARD_RATES, each[1]))


@cache
def _zones() -> list[str]:
    everywhere = zoneinfo.available_timezones()
    return [each for each in everywhere if each == "UTC" or re.match("(?!Etc)[A-Z][a-z]+/", each)]


@action("/settings", only(), form)
async def save(visit: Visit) -> Html:
    new = _read(visit)
    ask_about_change(visit, await general_settings.change(visit.core, new, dry_run=True))
    await general_settings.change(visit.core, new)
    return go("/setup" if visit.query.get("then") == "setup" else "/settings", SAVED)


def _read(visit: Visit) -> NewSettings:
    numbers: dict[str, Any] = {}
    faults = []
    for key in (*_LIMITS, *_PERIODS, "vat_percent"):
        try:
            numbers[key] = _number(key, visit.field(key))
        except Refusal as refusal:
            faults.append(Fault((key,), refusal.args[0]))
    if faults:
        raise BadCatalogue(faults, "")
    return NewSettings(
        revision=visit.typed("based_on", int),
        country=visit.field("country"),
        language=visit.field("language") or None,
        timezone=visit.field("timezone"),
        helpline=visit.field("helpline"),
        vat_percent=numbers["vat_percent"],
        limits=NewLimits(**{key: numbers[key] for key in _LIMITS}),
        retention=NewRetention(**{key: numbers[key] for key in _PERIODS}),
    )


def _number(key: str, text: str) -> float | None:
    if not text:
        return None
    if key in _LIMITS:
        return cents_in(text)
    if key in _PERIODS:
        if re.fullmatch("[0-9]{1,9}", text):
            return int(text)
        raise Refusal(phrase("Give a number of days, like 180."))
    if found := re.fullmatch(r"(100|[0-9]{1,2}(?:[.,][0-9]{1,2})?)\s*%?", text):
        return float(found[1].replace(",", "."))
    raise Refusal(phrase("Give a rate in per cent, like 25,5."))
