"""All that a release offered is still there, and takes what it took."""

import importlib
import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.releases import surface

RECORDS = {
    path.parent.name: json.loads(path.read_text(encoding="utf-8"))
    for path in Path(__file__).parent.glob("*/surface.json")
}


def breaks(released, today):
    """What a caller of the released one would trip on: a name gone, or a new demand."""
    gone = {name.rstrip("!") for name in released} - {name.rstrip("!") for name in today}
    demanded = {name for name in today if name.endswith("!")} - set(released)
    return sorted(gone | demanded)


def in_order(parameters):
    return [name.rstrip("!") for name in parameters if not name.startswith("*")]


def test_a_break_is_seen():
    assert breaks(["a!", "b", "c"], ["a", "b!", "d", "e!"]) == ["b!", "c", "e!"]


@pytest.mark.parametrize("version", RECORDS)
@pytest.mark.parametrize("part", ["commands", "routes", "catalogue_keys"])
def test_released_commands_routes_and_keys_are_kept(version, part):
    today = getattr(surface, part)()
    broken = {
        name: breaks(released, today[name]) if name in today else "gone"
        for name, released in RECORDS[version][part].items()
    }
    assert {name: how for name, how in broken.items() if how} == {}


@pytest.mark.parametrize("version", RECORDS)
def test_released_python_names_are_kept_and_take_the_arguments_that_they_took(version):
    broken = {}
    for path, names in RECORDS[version]["python_names"].items():
        module = importlib.import_module(path)
        for name, released in names.items():
            today = surface.parameters_of(surface.look_up(module, name))
            if released is not None and (
                today is None
                or breaks(released, today)
                or in_order(today)[: len(in_order(released))] != in_order(released)
            ):
                broken[f"{path}.{name}"] = released, today
    assert broken == {}


def test_an_old_path_gives_the_very_thing_that_the_new_one_does():
    from engine.inbound.desk import Desk

    from engine import editing
    from engine.inbound import case
    from engine.services import editing as moved

    assert (editing, editing.piece, Desk) == (moved, moved.item, case.Situation)
    names = {}
    exec("from engine.runtime.group_commit import *", names)
    assert names["Patience"] is names["QueueLimits"]
    with pytest.raises(ImportError):
        from engine.inbound.messages import no_such_name  # noqa: F401


def test_a_renamed_argument_can_still_be_given_by_its_old_name():
    from engine.inbound.purchase import needs_ok

    desk = SimpleNamespace(shortcode=SimpleNamespace(confirm_above_cents=100))
    assert needs_ok(desk=desk, keyword=SimpleNamespace(price_cents=200)) is True
