"""What the architecture page draws and lists is what the code has."""

import re
import tomllib

from subscriptions.machine import TRANSITIONS, State
from tests.command import ROOT
from tests.docs.pages import blocks, section

PAGE = (ROOT / "docs" / "architecture.md").read_text()


def test_the_diagram_of_a_subscriptions_states_is_the_table_of_transitions():
    [diagram] = [content for _, content in blocks(PAGE) if content.startswith("stateDiagram")]
    box, inside = re.search(r"state (\w+) \{(.*?)\}", diagram, re.DOTALL).groups()
    first, first_inside = re.findall(r"\[\*\] --> (\w+)", diagram)
    arrows = re.findall(r"(\w+) --> (\w+): (.+)", diagram)
    stays = [(each, each, on) for each, on in re.findall(r"(\w+): stays on (.+)", diagram)]
    drawn = [
        ((state, event), first_inside if after == box else after)
        for before, after, events in arrows + stays
        for state in (set(re.findall(r"(\w+) -->", inside)) if before == box else [before])
        for event in events.split(", ")
    ]

    assert first == State.AWAITING_CONFIRMATION
    assert diagram.count("-->") == len(arrows) + 2
    assert sorted(drawn) == sorted(TRANSITIONS.items())


def test_the_table_of_layers_is_the_one_that_import_linter_enforces():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    [layers] = [each["layers"] for each in settings["contracts"] if each.get("exhaustive")]
    table = section(PAGE, "Layout").split("| In `engine/` |")[1]
    first_cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)

    assert [" | ".join(re.findall(r"`(\w+)", cell)) for cell in first_cells] == layers
