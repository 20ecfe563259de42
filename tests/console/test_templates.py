"""What djLint does not see in the templates."""

from pathlib import Path

from engine.console import rendering
from tests.console.people import Person

TEMPLATES = Path(rendering.__file__).parent / "templates"


def test_no_line_of_a_template_passes_100_characters() -> None:
    too_long = [
        f"{path.relative_to(TEMPLATES)}:{number}"
        for path in TEMPLATES.rglob("*.html")
        for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1)
        if len(line) > 100
    ]
    assert too_long == []


async def test_a_field_can_be_both_required_and_focused(world) -> None:
    page = await (await Person.arrive(world)).get("/sign-in")
    assert {"required", "autofocus"} <= set(page.text.split())
