"""How one catalogue differs from another."""

from collections.abc import Iterator
from typing import Any

import msgspec

from engine.catalogue.faults import Place, place_name
from engine.catalogue.model import Catalogue


def difference(old: Catalogue, new: Catalogue) -> list[str]:
    return list(_between(msgspec.to_builtins(old), msgspec.to_builtins(new), ()))


def _between(old: dict[str, Any], new: dict[str, Any], place: Place) -> Iterator[str]:
    for key in old | new:
        name = place_name((*place, key))
        if key not in new:
            yield f"- {name}"
        elif key not in old:
            yield f"+ {name}{_outline(new[key])}"
        elif isinstance(old[key], dict) and isinstance(new[key], dict):
            yield from _between(old[key], new[key], (*place, key))
        elif old[key] != new[key]:
            yield f"~ {name}: {_shown(old[key])} -> {_shown(new[key])}"


def _outline(value: Any) -> str:
    if not isinstance(value, dict):
        return f": {_shown(value)}"
    keys = [k for k in ("kind", "billing", "shortcode", "words", "price_cents") if value.get(k)]
    return f" ({', '.join(f'{key} = {_shown(value[key])}' for key in keys)})" if keys else ""


def _shown(value: Any) -> str:
    return "(not set)" if value is None else msgspec.json.encode(value).decode()
