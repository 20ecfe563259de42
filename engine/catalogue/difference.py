"""How one catalogue differs from another."""

from collections.abc import Iterator
from typing import Any, Literal

import msgspec
from msgspec import Struct

from engine.catalogue.faults import Place, place_name
from engine.catalogue.model import Catalogue


class Difference(Struct, frozen=True):
    kind: Literal["added", "removed", "changed"]
    place: Place
    before: Any = None
    after: Any = None


def differences(old: Catalogue, new: Catalogue) -> list[Difference]:
    return list(_between(msgspec.to_builtins(old), msgspec.to_builtins(new), ()))


def difference(old: Catalogue, new: Catalogue) -> list[str]:
    """A line for each, in the file's terms."""
    return list(map(as_line, differences(old, new)))


def _between(old: dict[str, Any], new: dict[str, Any], place: Place) -> Iterator[Difference]:
    for key in old | new:
        here = (*place, key)
        if key not in new:
            yield Difference("removed", here, before=old[key])
        elif key not in old:
            yield Difference("added", here, after=new[key])
        elif isinstance(old[key], dict) and isinstance(new[key], dict):
            yield from _between(old[key], new[key], here)
        elif old[key] != new[key]:
            yield Difference("changed", here, old[key], new[key])


def as_line(found: Difference) -> str:
    name = place_name(found.place)
    if found.kind == "removed":
        return f"- {name}"
    if found.kind == "added":
        return f"+ {name}{_outline(found.after)}"
    return f"~ {name}: {_shown(found.before)} -> {_shown(found.after)}"


def _outline(value: Any) -> str:
    if not isinstance(value, dict):
        return f": {_shown(value)}"
    keys = [k for k in ("kind", "billing", "shortcode", "words", "price_cents") if value.get(k)]
    return f" ({', '.join(f'{key} = {_shown(value[key])}' for key in keys)})" if keys else ""


def _shown(value: Any) -> str:
    return "(not set)" if value is None else msgspec.json.encode(value).decode()
