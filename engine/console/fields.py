"""The fields of a catalogue form: their controls, what they show, and reading what was typed.

`layouts` gives the words, and the catalogue's model the rest. Reading starts from the item as it
was, and changes only the keys whose fields were sent.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, get_args

from msgspec import NODEFAULT, Struct
from msgspec.structs import FieldInfo, fields

from billing.money import with_comma
from engine.catalogue.model import (
    EVENT_NAMES,
    SILENT,
    WITH_A_STANDARD_TEXT,
    Catalogue,
    Channel,
    ContentStyle,
    Keyword,
    Route,
    Schedule,
    Shortcode,
    Webhook,
)
from engine.console import timings
from engine.console.formats import named
from engine.console.layouts import LAYOUTS, Entry, Group, Kind
from engine.errors import Refusal
from engine.files.cells import cents_in
from engine.gateways.kinds import KINDS
from engine.services.editing import Section

__all__ = ["Kind"]

# An unticked box is not sent, so a form names here the boxes that it has shown.
BOXES = "boxes"

MODELS: dict[str, type[Struct]] = {
    "keywords": Keyword,
    "channels": Channel,
    "shortcodes": Shortcode,
    "schedules": Schedule,
    "routes": Route,
    "webhooks": Webhook,
}

_CLOCK = r"([0-9]{1,2})(?:[:.]([0-9]{2}))?"
_HOURS = re.compile(rf"{_CLOCK}\s*[-–—]\s*{_CLOCK}")


class Branch(Struct, frozen=True):
    """An option, with the fields that go with it."""

    value: str
    label: str
    hint: str
    fields: list["Field"]


class Field(Struct, frozen=True):
    key: str
    label: str
    hint: str
    kind: Kind
    is_main: bool  # its group is not folded away
    default: str
    choices: list[str]
    choice_names: dict[str, str] = {}
    branches: list[Branch] = []

    @property
    def may_be_silent(self) -> bool:
        """Left empty, it can mean either the standard text or none."""
        return self.key in WITH_A_STANDARD_TEXT

    @property
    def has_boxes(self) -> bool:
        return self.kind in ("tick", "ticks", "implied") or self.may_be_silent


def groups_of(section: Section, catalogue: Catalogue) -> list[tuple[Group, list[Field]]]:
    model = {each.name: each for each in fields(MODELS[section])}

    def field_of(entry: Entry, *, is_main: bool) -> Field:
        branches = [
            Branch(
                o.value, o.label, o.hint, [field_of(each, is_main=is_main) for each in o.entries]
            )
            for o in entry.options
        ]
        names = {each.value: each.label for each in branches} or _choices(entry.key, catalogue)
        usual: Kind = "one_of" if branches else "choice" if names else _kind(model.get(entry.key))
        kind = entry.kind or usual
        default = _default(model.get(entry.key), kind)
        return Field(
            entry.key, entry.label, entry.hint, kind, is_main, default, [*names], names, branches
        )

    return [
        (group, [field_of(each, is_main=not group.is_folded) for each in group.entries])
        for group in LAYOUTS[section]
    ]


def fields_of(section: Section, catalogue: Catalogue, gateway_kind: str = "") -> list[Field]:
    """All of them, in order. A gateway has a form of its own, so its fields have no words here."""
    if section == "gateways":
        keys = fields(KINDS.get(gateway_kind, KINDS["steam"]).settings)
        return [Field(k.name, k.name, "", _kind(k), True, _default(k, _kind(k)), []) for k in keys]
    return list(_with_branches(f for _, found in groups_of(section, catalogue) for f in found))


def _with_branches(found: Iterable[Field]) -> Iterator[Field]:
    for field in found:
        yield field
        yield from _with_branches(each for branch in field.branches for each in branch.fields)


def _choices(key: str, catalogue: Catalogue) -> dict[str, str]:
    """Each value, with its words."""
    match key:
        case "shortcode" | "gateway" | "channel" | "gateways":
            return {name: name for name in getattr(catalogue, f"{key.removesuffix('s')}s")}
        case "events":
            return {name: named(name, "event") for name in EVENT_NAMES}
        case "content_style" | "unknown_style":
            return {style: named(style, "content_style") for style in get_args(ContentStyle)}
        case "days":
            return timings.weekday_names()
        case "days_of_month":
            return timings.day_of_month_names()
    return {}


def _kind(key: FieldInfo | None) -> Kind:
    name, annotation = (key.name, str(key.type)) if key else ("", "")
    if name in ("shortcode", "gateway", "channel"):
        return "choice"
    if name.endswith("_cents"):
        return "prices" if "tuple" in annotation else "price"
    if name.endswith(("reply", "text", "welcome", "goodbye", "reminder")):
        return "sms"
    if "tuple" in annotation:
        return "texts" if name in ("replies", "texts") else "list"
    if "bool" in annotation:
        return "tick"
    return "number" if re.search(r"\[(int|float),", annotation) else "line"


def _default(key: FieldInfo | None, kind: Kind) -> str:
    if key is None or key.default is NODEFAULT or not key.default:
        return ""
    return ", ".join(key.default) if kind in ("ticks", "list") else str(key.default)


# From values to a form


def as_typed(field: Field, value: Any) -> str:
    if value is None or value is False:
        return field.default if field.kind in ("ticks", "choice") else ""
    match field.kind:
        case "price":
            return with_comma(value)
        case "prices":
            return "; ".join(map(with_comma, value))
        case "list" | "ticks" | "ranked":
            return ", ".join(map(str, value))
        case "texts":
            return "\n\n".join(value)
        case "moment":  # one with an offset is shown as it was written
            return re.sub(r"(?<=T\d\d:\d\d):00$", "", str(value).replace(" ", "T"))
    return "on" if value is True else str(value)


def as_form(form_fields: Sequence[Field], values: Mapping[str, Any]) -> dict[str, str]:
    """What the form would send, if nothing in it were touched."""
    typed = {field.key: as_typed(field, values.get(field.key)) for field in form_fields}
    for field in (each for each in form_fields if each.branches):
        typed[field.key] = _branch_in_use(field, values)
    typed[SILENT] = ", ".join(key for key in WITH_A_STANDARD_TEXT if values.get(key) == "")
    return typed | {BOXES: " ".join(field.key for field in form_fields if field.has_boxes)}


def as_sent(form_fields: Sequence[Field], pairs: Sequence[tuple[str, str]]) -> dict[str, str]:
    """Where several controls share a name, their values become one list."""
    typed = dict(pairs)
    shared = {SILENT, *(field.key for field in form_fields if field.kind in ("ticks", "ranked"))}
    for key in shared & typed.keys():
        typed[key] = ", ".join(value for name, value in pairs if name == key and value)
    return typed


def _branch_in_use(field: Field, values: Mapping[str, Any]) -> str:
    """A choice that is no key of its own is named after the key that tells it."""
    filled = (each for each in field.choices if values.get(each))
    return str(values.get(field.key) or next(filled, field.choices[0]))


def keys_out_of_sight(form_fields: Sequence[Field], typed: Mapping[str, str]) -> dict[str, Field]:
    """Those under the options that are not chosen, each with the choice that hides it."""
    return {
        hidden.key: field
        for field in reversed(form_fields)
        for branch in field.branches
        if typed.get(field.key, branch.value) != branch.value
        for hidden in _with_branches(branch.fields)
    }


# From a form to values


def read_form(
    form_fields: list[Field], typed: Mapping[str, str], before: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The values, and each field's fault. A field left as it was keeps its value exactly."""
    values, faults = dict(before), {}
    out_of_sight = keys_out_of_sight(form_fields, typed)
    for field in form_fields:
        if choice := out_of_sight.get(field.key):
            if typed[choice.key] != _branch_in_use(choice, before):
                values.pop(field.key, None)
        elif _was_shown(field, typed):
            try:
                values[field.key] = _read(field, typed, before)
            except Refusal as refusal:
                faults[field.key] = refusal.args[0]
    return {key: value for key, value in values.items() if value is not None}, faults


def _was_shown(field: Field, typed: Mapping[str, str]) -> bool:
    """A form that does not name its boxes is taken to have had each single one."""
    if field.key in typed:
        return True
    if BOXES in typed:
        return field.key in typed[BOXES].split() and not field.may_be_silent
    return field.kind in ("tick", "implied")


def _read(field: Field, typed: Mapping[str, str], before: Mapping[str, Any]) -> Any:
    """None leaves the key out."""
    text, old = typed.get(field.key, ""), before.get(field.key)
    if field.may_be_silent and BOXES in typed and not text.strip():
        return "" if field.key in _items(typed.get(SILENT, "")) else None
    if field.kind == "ticks":
        if set(_items(text)) == set(_items(as_typed(field, old))):
            return old
        return _items(text) if text or BOXES in typed else None
    if text == as_typed(field, old):
        return old
    return _value(field.kind, text.strip()) if text.strip() else None


def _items(text: str, between: str = r"[,\n]") -> list[str]:
    return list(filter(None, map(str.strip, re.split(between, text))))


def paragraphs(text: str) -> list[str]:
    return _items(text, r"\n\s*\n")


def _value(kind: Kind, text: str) -> Any:
    match kind:
        case "price":
            return cents_in(text)
        case "prices":
            return [cents_in(each) for each in _items(text.replace("€", ""), r"[,;]?\s+|;")]
        case "list" | "ranked":
            return _items(text)
        case "texts":
            return paragraphs(text)
        case "number" if re.fullmatch(r"-?[0-9]{1,15}([.,][0-9]{1,6})?", text):
            return float(text.replace(",", ".")) if re.search("[.,]", text) else int(text)
        case "hours" if found := _HOURS.fullmatch(text):
            return "{:0>2}:{:0>2}-{:0>2}:{:0>2}".format(*found.groups(""))
        case "time" if found := re.fullmatch(_CLOCK, text):
            return "{:0>2}:{:0>2}".format(*found.groups(""))
        case "moment" if re.search("[T ][0-9]", text):
            with suppress(ValueError):
                return datetime.fromisoformat(text)
    return True if kind in ("tick", "implied") else text
