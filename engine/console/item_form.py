"""The form for one item of the catalogue: what it holds, what it would save, and what is wrong."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any

from msgspec.structs import fields

from engine.catalogue.faults import Fault, Finding, Place
from engine.catalogue.model import Catalogue
from engine.catalogue.timing import WEEKDAYS
from engine.catalogue.wording import standard
from engine.console import timings
from engine.console.fields import (
    MODELS,
    as_form,
    as_sent,
    fields_of,
    keys_out_of_sight,
    read_form,
)
from engine.console.places import at_its_place
from engine.errors import Refusal, phrase
from engine.services.editing import SAFE_START, Section

TOP = ""  # in place of a field's key, for what belongs to none


class ItemForm:
    """`before` is the item as the form first showed it, and None for a new one."""

    def __init__(
        self, section: Section, catalogue: Catalogue, name: str, before: Mapping[str, Any] | None
    ) -> None:
        self.section, self.catalogue, self._name = section, catalogue, name
        self.fields = fields_of(section, catalogue)
        self._before = dict(before or {})
        if section == "schedules" and before:
            self._before |= timings.opened(before["cron"])
        self.typed = as_form(self.fields, self._before if before else self._first_values())

    def _first_values(self) -> dict[str, Any]:
        """What a new item starts with. Whom a schedule charges is never guessed."""
        values = {
            field.key: field.choices[0]
            for field in self.fields
            if field.kind == "choice" and field.choices and not field.default
            if field.key != "channel" or len(field.choices) == 1
        }
        match self.section:
            case "channels":
                # Only the standard texts themselves may have that placeholder.
                welcome = standard(self.catalogue, "welcome").replace("{monthly}", "")
                return values | SAFE_START | {"welcome": welcome}
            case "schedules":
                return values | {"days": WEEKDAYS, "times": "09:00", "queue": True}
            case "routes":
                return {"gateways": list(self.catalogue.gateways)[:1]}
        return values

    def fill_in(self, pairs: Sequence[tuple[str, str]]) -> None:
        self.typed = as_sent(self.fields, pairs)

    def name(self, taken: Iterable[str] = ()) -> str:
        """A new service is named by its first word, and a schedule after its channel."""
        if given := self._name or self.typed.get("name", "").strip():
            return given
        if self.section == "schedules" and (channel := self.typed.get("channel", "")[:55]):
            names = (f"{channel}-{number}" if number > 1 else channel for number in count(1))
            return next(each for each in names if each not in taken)
        first_word = self.typed.get("words", "").partition(",")[0]
        return re.sub(r"\W+", "-", first_word.lower()).strip("-")

    def read(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The item's keys, and the fault of each field that could not be read."""
        values, unread = read_form(self.fields, self.typed, self._before)
        if self.section == "schedules" and self.typed.get("timing") == "days":
            try:
                values["cron"] = timings.cron_in(values, self._before.get("cron", ""))
            except Refusal as refusal:
                unread["repeat" if isinstance(refusal, timings.NoDays) else "times"] = refusal.args[
                    0
                ]
                values.pop("cron", None)
        if self.typed.get("rhythm") == "monthly_text" and not values.get("monthly_text"):
            unread["monthly_text"] = phrase("This is needed.")
        only_asked = {f.key for f in self.fields} - {
            key.name for key in fields(MODELS[self.section])
        }
        return {key: value for key, value in values.items() if key not in only_asked}, unread

    def by_field(self, found: Iterable[Fault | Finding], name: str) -> dict[str, list[str]]:
        """Each message under the key of the field where it can be mended, or else under `TOP`."""
        here, notes = (self.section, name), defaultdict[str, list[str]](list)
        for each in found:
            key = self._field_for(each, here)
            is_own = each.place[:2] == here and (key or len(each.place) == 2)
            message = each.message if is_own else at_its_place(each)
            if message not in notes[key]:
                notes[key].append(message)
        return dict(notes)

    def _field_for(self, found: Fault | Finding, here: Place) -> str:
        keys, hidden = {f.key for f in self.fields}, keys_out_of_sight(self.fields, self.typed)
        also_at, rests_on = (
            (found.also_at, found.rests_on) if isinstance(found, Fault) else ((), ())
        )
        if found.place == here and isinstance(found, Fault):
            if any(each[:2] == here for each in rests_on):
                return "source"
            return TOP if rests_on or self._name else "name"
        for place in (found.place, also_at):
            if place[:2] == here and len(place) > 2 and (key := str(place[2])) in keys:
                return hidden[key].key if key in hidden else key
        return TOP
