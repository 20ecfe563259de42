"""A catalogue that would keep a parser busy is refused before any parser sees it."""

import json
import tomllib

import pytest

from engine.catalogue import live, shape
from engine.errors import Refusal
from tests.catalogue.test_checks import checked
from tests.world import CATALOGUE

DOTTED = ".".join("a" * 20_000)
TOO_MUCH = {
    "key": (f"{DOTTED} = 1", "dotted key"),
    "table": (f"[{DOTTED}]", "dotted key"),
    "list of tables": (f"[[{DOTTED}]]", "dotted key"),
    "inline": (f"x = {{{DOTTED} = 1}}", "dotted key"),
    "spaced": (DOTTED.replace(".", " \t. ") + " = 1", "dotted key"),
    "quoted": (DOTTED.replace("a", '"a"') + " = 1", "dotted key"),
    "literal": (DOTTED.replace("a", "''") + " = 1", "dotted key"),
    "escapes": (DOTTED.replace("a", r'"\"\\"') + " = 1", "dotted key"),
    "no value": (DOTTED, "dotted key"),
    "after a backslash": (f"x = ['\\', '''\\''', {{{DOTTED} = 1}}]", "dotted key"),
    "after closing quotes": (f'x = ["""a"""", "#", {{{DOTTED} = 1}}]', "dotted key"),
    "after a comment": (f'# """\n{DOTTED} = 1', "dotted key"),
    "lists": ("x = " + "[\n" * 5000, "nested too deeply"),
    "tables": ("x = " + "{a = " * 5000, "nested too deeply"),
    "hidden brackets": ("x = " + '["]", # ]\n' * 5000, "nested too deeply"),
    "long key": ("a" * 40_000 + " = 1", "longer than"),
    "long quoted key": (f'"{"a" * 40_000}" = 1', "longer than"),
    "long number": ("x = 0x" + "f" * 40_000, "longer than"),
}


@pytest.mark.parametrize(("source", "said"), TOO_MUCH.values(), ids=TOO_MUCH)
def test_it_is_refused_unparsed(source, said, monkeypatch):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(Refusal, match=said):
        checked(source)


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_texts_and_comments_may_hold_anything(quotes):
    text = f"{DOTTED} {'[{' * 50} = #"
    shape.check_source(source := f"# {text}\nx = {quotes}{text}{quotes}\n")
    assert tomllib.loads(source) == {"x": text}


def test_a_file_of_nothing_but_faults_is_not_read_to_its_end():
    with pytest.raises(Refusal, match="more than 1000 faults"):
        checked("".join(f"key{n} = 1\n" for n in range(1100)))


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ('country =\xa0"FI"', "no-break space"),
        ("country = “FI”", "left double quotation mark"),
        ('```toml\ncountry = "FI"\n```', "backticks"),
    ],
)
def test_what_came_with_copying_is_named(source, said):
    with pytest.raises(Refusal, match=said):
        checked(source)


def test_a_stored_revision_is_not_held_to_the_bounds():
    source = CATALOGUE.replace("price_cents = 200", f"price_cents = 0x{'0' * 2000}c8")
    assert live.stored(1, source).catalogue.keywords["weather"].price_cents == 200


async def test_the_api_refuses_it_as_a_file_and_as_an_item(world):
    answer = await world.api("PUT", "/catalogue?based_on=1", content=f"{DOTTED} = 1")
    assert "on line 1, a dotted key" in answer.json()["detail"]
    for body in ('{"a":' * 400 + "1" + "}" * 400, '{"a":' + "[" * 400 + "]" * 400 + "}"):
        answer = await world.api("PUT", "/catalogue/keywords/x?based_on=1", content=body)
        assert "nested too deeply" in answer.json()["detail"]
    body = json.dumps({DOTTED: 1})
    answer = await world.api("PUT", "/catalogue/keywords/x?based_on=1", content=body)
    assert "longer than" in answer.json()["detail"]
