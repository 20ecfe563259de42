"""From a file's bytes to the model. Unlike a plain decoder, it goes on past the first fault."""

import re
import tomllib
import types
import unicodedata
from datetime import date, datetime
from functools import cache
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

import msgspec
from msgspec import Struct
from msgspec.structs import FieldInfo, replace

from engine.catalogue.bounds import wanted_on_a_page
from engine.catalogue.faults import Fault, Place, describe
from engine.catalogue.model import SILENT, WITH_A_STANDARD_TEXT, Catalogue
from engine.errors import Refusal, joined, nearest, phrase, reworded, suggestion
from engine.files import text_files
from engine.gateways.kinds import KINDS
from engine.gateways.settings import Gateway

MAX_BYTES = 4 * 1024 * 1024
MOST_FAULTS = 1000  # each costs a search for what was meant, so the reading stops here

_PLAIN = {
    str: "text in quotes",
    bool: "true or false",
    date: "a date like 2027-01-01",
    datetime: "a date and a time like 2027-01-09T20:00:00",
    int: "a whole number",
}
_UNREADABLE: Any = object()


def decode(data: bytes) -> str:
    if len(data) > MAX_BYTES:
        raise Refusal(phrase("The catalogue is larger than {size} MB.", size=MAX_BYTES // 2**20))
    return text_files.decode(data)


class Reading:
    """A value that cannot be read gets a stand-in, so that the rest can still be checked."""

    def __init__(self, source: str) -> None:
        self.faults: list[Fault] = []
        self._unread: set[Place] = set()
        try:
            document = tomllib.loads(source)
        except RecursionError:
            raise Refusal(
                phrase("The catalogue is not valid TOML: it is nested too deeply.")
            ) from None
        except ValueError as error:
            cause = _hidden_cause(source, str(error))
            invalid = phrase("The catalogue is not valid TOML: {why}.", why=str(error))
            raise Refusal(joined([invalid, cause], "")) from None
        self.catalogue: Catalogue = self._struct(Catalogue, document, ())

    @classmethod
    def with_item(cls, base: Catalogue, section: str, name: str, values: dict[str, Any]) -> Self:
        """As `base` would be read with this one item in it. No file is written or parsed."""
        read = cls("")
        read.faults, read._unread = [], set()
        items = read._value(_fields(Catalogue)[section].type, {name: values}, (section,))
        read.catalogue = replace(base, **{section: getattr(base, section) | items})
        return read

    def is_echo(self, fault: Fault) -> bool:
        return any(
            place[:length] in self._unread
            for place in (fault.place, *fault.rests_on)
            for length in range(1, len(place) + 1)
        )

    def _note(self, place: Place, message: str) -> None:
        self.faults.append(Fault(place, message))
        if len(self.faults) > MOST_FAULTS:
            heading = phrase("The catalogue has more than {count} faults.", count=MOST_FAULTS)
            lines = [f"{heading} The first are:", *describe(self.faults[:20], "")]
            raise Refusal(reworded("\n  ".join(lines), page=heading))

    def _refuse(self, place: Place, message: str) -> Any:
        self._note(place, message)
        self._unread.add(place)
        return _UNREADABLE

    def _value(self, kind: Any, value: Any, place: Place) -> Any:
        if get_origin(kind) in (Union, types.UnionType):
            kind = get_args(kind)[0]  # TOML has no None
        if get_origin(kind) is dict or _is_struct(kind):
            if not isinstance(value, dict):
                return self._refuse(place, f"It must be a table, not {_shown(value)}.")
            if _is_struct(kind):
                return self._struct(kind, value, place)
            return self._each(get_args(kind)[1], value, place)
        if get_origin(kind) is tuple and _is_struct(item := get_args(kind)[0]):
            if not isinstance(value, list):
                return self._refuse(place, "It must be a list of tables, each under [[…]].")
            return tuple(self._each(item, dict(enumerate(value)), place).values())
        if place[-1] == "shortcode" and type(value) is int:
            value = str(value)
        try:
            return msgspec.convert(value, kind)
        except msgspec.ValidationError:
            message = f"It must be {_wanted(kind)}, not {_shown(value)}."
            return self._refuse(place, reworded(message, page=wanted_on_a_page(kind, place)))

    def _each(self, kind: Any, values: dict[Any, Any], place: Place) -> dict[Any, Any]:
        read = {name: self._value(kind, value, (*place, name)) for name, value in values.items()}
        return {name: value for name, value in read.items() if value is not _UNREADABLE}

    def _struct(self, kind: Any, table: dict[str, Any], place: Place) -> Any:
        if kind is Gateway:
            named = table.get("kind")
            if isinstance(named, str) and named in KINDS:
                kind = KINDS[named].settings
            else:
                self._unread.add(place)
                message = phrase("It must be one of {names}.", names=_listed(KINDS))
                return self._refuse((*place, "kind"), message)
        fields = _fields(kind)
        for key in [key for key in table if key not in fields]:
            self._note((*place, key), f"There is no such key. {suggestion(key, fields)}")
            if (meant := nearest(key, fields)) and meant not in table:
                self._unread.add((*place, meant))
        values = {}
        for name, field in fields.items():
            here, value = (*place, name), _UNREADABLE
            if name in table:
                value = self._value(field.type, table[name], here)
            elif field.required and here not in self._unread:
                missing = f"It is missing. It must be {_wanted(field.type)}."
                self._refuse(here, reworded(missing, page=phrase("This is needed.")))
            if value is not _UNREADABLE:
                values[name] = value
            elif field.required:
                values[name] = 0 if get_args(field.type)[:1] == (float,) else ""
        if silent := tuple(key for key in WITH_A_STANDARD_TEXT if values.get(key) == ""):
            values[SILENT] = silent
        return kind(**values)


def _hidden_cause(source: str, error: str) -> str:
    """A further sentence, if the parser has stopped at something that came with copying."""
    if not (place := re.search(r"at line (\d+), column (\d+)", error)):
        return ""
    line, column = map(int, place.groups())
    rest = source.split("\n", line)[line - 1][column - 1 :]
    if rest.startswith("```"):
        return " Remove the lines of backticks, which are no part of it."
    if not rest[:1].isascii():
        return f" The character there is {unicodedata.name(rest[0], 'an unknown one').lower()}."
    return ""


@cache
def _fields(kind: type[Struct]) -> dict[str, FieldInfo]:
    return {field.name: field for field in msgspec.structs.fields(kind) if field.name != SILENT}


def _is_struct(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Struct)


def _wanted(kind: Any) -> str:
    if get_origin(kind) is Annotated:
        return str(get_args(kind)[1].description)
    if get_origin(kind) is Literal:
        return f"one of {_listed(get_args(kind))}"
    return _PLAIN[kind]


def _listed(names: Any) -> str:
    return ", ".join(f'"{name}"' for name in names)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    text = str(value) if isinstance(value, float) else msgspec.json.encode(value).decode()
    return text if len(text) <= 60 else f"{text[:60]}…"
