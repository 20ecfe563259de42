"""Putting a refused catalogue's faults beside the fields of a form."""

from collections import defaultdict
from collections.abc import Callable, Collection

from engine.catalogue.faults import BadCatalogue, Place
from engine.console.places import at_its_place
from engine.console.visit import Visit
from engine.errors import joined

ELSEWHERE = ""  # in place of a field's name


def faults_by_field(
    visit: Visit, fields: Collection[str], field_at: Callable[[Place], object]
) -> dict[str, str]:
    """`field_at` names the field that a place in the catalogue belongs to."""
    if not isinstance(error := visit.error, BadCatalogue):
        return {ELSEWHERE: joined([error])} if error else {}
    found: defaultdict[str, list[str]] = defaultdict(list)
    for fault in error.faults:
        if fault.place and (field := str(field_at(fault.place))) in fields:
            found[field].append(fault.message)
        else:
            found[ELSEWHERE].append(at_its_place(fault))
    return {field: joined(messages) for field, messages in found.items()}
