import pickle
import re
from collections import defaultdict

import pytest

from engine.console import formats, language
from engine.errors import Cents, Refusal, counted, phrase
from tests.console import wordings


def placeholders(text):
    return set(re.findall(r"%\(\w+\)|\{\w+|</?\w+", text))


def forms(entry):
    if entry.pluralizable:
        return list(zip(entry.id, entry.string, strict=True))
    return [(entry.id, entry.string)]


def test_every_wording_has_its_finnish_and_no_finnish_is_left_over():
    done = {
        (entry.id, entry.context)
        for _, entry in wordings.translated()
        if not entry.fuzzy and all(finnish for _, finnish in forms(entry))
    }
    source = wordings.in_source()
    assert {place: wording for wording, place in source.items() if wording not in done} == {}
    assert done - source.keys() == set()


def test_a_translation_keeps_the_values_and_the_markup():
    assert [
        (file, finnish)
        for file, entry in wordings.translated()
        for english, finnish in forms(entry)
        if placeholders(english) != placeholders(finnish)
    ] == []


def test_no_wording_is_translated_in_two_ways():
    ways = defaultdict(dict)
    for file, entry in wordings.translated():
        ways[entry.id, entry.context][entry.string] = file
    assert {wording: found for wording, found in ways.items() if len(found) > 1} == {}


@pytest.mark.parametrize(
    ("header", "chosen", "locale"),
    [
        ("fi", None, "fi_FI"),
        ("sv-FI,fi;q=0.8,en;q=0.9", None, "en_IE"),
        ("en-US,en;q=0.9", None, "en_US"),
        ("en-US,en;q=0.9", "fi", "fi_FI"),
        ("fi-FI,en-GB;q=0.5", "en", "en_GB"),
        ("fi;q=0,de", None, "en_FI"),
        ("FI-zz", None, "fi_FI"),
        ("*;q=x,;,ä", None, "en_FI"),
        ("", "en", "en_IE"),
    ],
)
def test_the_users_choice_comes_before_the_browsers(header, chosen, locale):
    assert str(language.choose(header, chosen)) == locale


def test_a_phrase_is_english_until_a_page_shows_it():
    error = pickle.loads(pickle.dumps(Refusal(phrase("{count} or more", count=Cents(123450)))))
    assert str(error) == "1234,50 € or more"
    shown = []
    for header in ("fi", "en-GB"):
        token = language.locale.set(language.choose(header))
        shown.append(formats.said(error).replace("\xa0", " "))
        language.locale.reset(token)
    assert shown == ["1 234,50 € tai enemmän", "€1,234.50 or more"]
    texts = [counted("{count} text", "{count} texts", count) for count in (1, 0)]
    assert texts == list(map(formats.said, texts)) == ["1 text", "0 texts"]
