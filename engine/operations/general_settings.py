"""The catalogue's keys that are about the whole installation, read and changed as one form."""

from datetime import date
from typing import Any

import msgspec
import tomlkit
from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from billing.money import percent
from billing.vat import STANDARD_RATES, rate_on
from engine.catalogue import shape
from engine.catalogue.faults import Finding, Place, place_name
from engine.catalogue.model import Catalogue, Limits, Percent, Retention
from engine.catalogue.reading import Reading
from engine.core import Core
from engine.errors import Cents, Conflict, Refusal, counted, phrase
from engine.services import editing
from engine.services.revisions import Applied, Outdated
from engine.staff.access import Role

_LONG_AGO = date(2000, 1, 1)
_MOST_TRIES = 10


class GeneralSettings(Struct, frozen=True):
    revision: int
    country: str
    language: str | None  # of our standard texts to subscribers. None: by the country
    timezone: str
    helpline: str
    vat_percent: float  # the standard rate today
    limits: Limits
    retention: Retention


class NewLimits(Struct, frozen=True, forbid_unknown_fields=True):
    per_charge_cents: int | UnsetType | None = UNSET
    per_day_cents: int | UnsetType | None = UNSET
    per_month_cents: int | UnsetType | None = UNSET


class NewRetention(Struct, frozen=True, forbid_unknown_fields=True):
    texts_days: int | UnsetType | None = UNSET
    raw_days: int | UnsetType | None = UNSET
    webhooks_days: int | UnsetType | None = UNSET


class NewSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """What is left out stays as it is, and what is null goes back to its default."""

    revision: int | None = None  # that was read. Others' changes since then are kept, or refuse it
    country: str | UnsetType = UNSET
    language: str | UnsetType | None = UNSET
    timezone: str | UnsetType = UNSET
    helpline: str | UnsetType | None = UNSET
    vat_percent: Percent | None = None  # used only for a country of which no rate is known
    limits: NewLimits = NewLimits()
    retention: NewRetention = NewRetention()


async def current(core: Core) -> GeneralSettings:
    await core.refresh()
    revision, calendar = core.revision, core.revision.calendar
    catalogue = revision.catalogue
    return GeneralSettings(
        revision.number,
        catalogue.country,
        catalogue.language,
        catalogue.timezone,
        catalogue.helpline,
        percent(rate_on(calendar.day(core.clock.now()), calendar.vat_rates)),
        catalogue.limits,
        catalogue.retention,
    )


async def change(core: Core, new: NewSettings, *, dry_run: bool = False) -> Applied:
    wanted = _by_place(new)
    shape.check_values({place_name(place): value for place, value in wanted.items() if value})
    if new.revision is not None:
        seen = Reading((await editing.source_of(core, new.revision)).source).catalogue
        wanted = {place: value for place, value in wanted.items() if value != _at(seen, place)}
    for _ in range(_MOST_TRIES):
        source = await editing.source_of(core)
        before = Reading(source.source).catalogue
        if new.revision is not None and any(
            _at(before, place) not in (_at(seen, place), value) for place, value in wanted.items()
        ):
            raise Conflict(
                phrase("Someone has changed the same setting since you looked. Nothing was saved.")
            )
        edited = _edited(source.source, before, wanted, new.vat_percent)
        try:
            applied = await editing.replace_all(
                core, edited.encode(), Role.ADMIN, source.revision, dry_run=dry_run
            )
        except Outdated:
            continue
        return _with(applied, await _cautions(core, before, Reading(edited).catalogue))
    raise Conflict(phrase("The catalogue keeps changing. Try again."))


def _by_place(new: NewSettings) -> dict[Place, Any]:
    given = msgspec.to_builtins(new)
    places: dict[Place, Any] = {
        (table, key): value
        for table in ("limits", "retention")
        for key, value in given[table].items()
    }
    keys = given.keys() & {"country", "language", "timezone", "helpline"}
    return places | {(key,): given[key] for key in sorted(keys)}


def _at(catalogue: Catalogue, place: Place) -> Any:
    found: Any = catalogue
    for key in place:
        found = getattr(found, str(key))
    return found


def _edited(
    source: str, before: Catalogue, wanted: dict[Place, Any], vat_percent: float | None
) -> str:
    """Key by key, so that comments stay."""
    document: Any = tomlkit.parse(source)
    for place, value in wanted.items():
        if value == _at(before, place):
            continue
        *outer, key = place
        if outer and outer[0] not in document:
            document[outer[0]] = tomlkit.table()
        table = document[outer[0]] if outer else document
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value
    _set_vat(document, before, vat_percent)
    return tomlkit.dumps(document)


def _set_vat(document: Any, before: Catalogue, vat_percent: float | None) -> None:
    """The catalogue's own rates are those of one country, and must not pass for another's."""
    country, is_moving = str(document["country"]), document["country"] != before.country
    is_ours = [rate.since for rate in before.vat_rates] == [_LONG_AGO]
    if is_moving and before.vat_rates and not is_ours:
        raise Refusal(
            phrase(
                "The catalogue lists VAT rates of its own, which are those of the present "
                "country. Change the country in the catalogue's file, together with them."
            )
        )
    if is_moving or not before.vat_rates:
        if is_ours:
            del document["vat_rates"]
        if country not in STANDARD_RATES and vat_percent is not None:
            document["vat_rates"] = [{"since": _LONG_AGO, "percent": vat_percent}]


async def _cautions(core: Core, old: Catalogue, new: Catalogue) -> list[Finding]:
    """Of changes that cost subscribers money or cannot be undone, once there are any to affect."""
    async with core.database.connection() as sql:
        if not await sql.fetchval("SELECT EXISTS (TABLE subscribers)"):
            return []
    found = []
    if new.country != old.country:
        text = phrase("Another country changes the VAT on new charges, and how numbers are read.")
        found.append(Finding(("country",), text))
    if new.timezone != old.timezone:
        text = phrase("Another time zone moves every schedule, and where days and months end.")
        found.append(Finding(("timezone",), text))
    for key in Limits.__struct_fields__:
        was, now = getattr(old.limits, key), getattr(new.limits, key)
        if was is not None and now is None:
            text = phrase("The spending limit of {old} is removed.", old=Cents(was))
            found.append(Finding(("limits", key), text))
        elif was is not None and now > was:
            text = phrase(
                "A spending limit rises from {old} to {new}.", old=Cents(was), new=Cents(now)
            )
            found.append(Finding(("limits", key), text))
    for key in Retention.__struct_fields__:
        was, now = getattr(old.retention, key), getattr(new.retention, key)
        if now is not None and (was is None or now < was):
            text = counted(
                "What is over {count} day old is deleted for good, starting now.",
                "What is over {count} days old is deleted for good, starting now.",
                now,
            )
            found.append(Finding(("retention", key), text))
    return found


def _with(applied: Applied, cautions: list[Finding]) -> Applied:
    lines = [f"{place_name(each.place)}: {each.message}" for each in cautions]
    return replace(
        applied,
        warning="\n".join(filter(None, [applied.warning, *lines])) or None,
        new_cautions=[*applied.new_cautions, *cautions],
    )
