"""The one function that reads a text, with no database."""

import random

import pytest

from engine.catalogue.matching import (
    Author,
    Echo,
    KeywordRequest,
    NotAPerson,
    Reaction,
    StopRequest,
    matchers,
)
from engine.catalogue.own_words import Sent
from engine.catalogue.reading import Reading
from engine.catalogue.senders import OwnNumbers
from tests.catalogue import text_table
from tests.catalogue.text_table import MATCHER
from tests.command import ROOT
from tests.world import CATALOGUE, edited

TABLE = ROOT / "tests" / "data" / "texts.tsv"
PAYING = Author(is_paying=True)
ALL, EVERYWHERE = StopRequest(()), StopRequest((), is_for_all=True)
HOROSCOPE, BOTH = StopRequest(("horoscope",)), StopRequest(("horoscope", "news"))
FORECAST = "Sää Turku: aurinkoista, +18 astetta."
WELCOME = "Tilasit horoskoopin, 0,95 €/viesti. Lopeta: lähetä STOP numeroon 16233."


def matcher(changes):
    return matchers(Reading(edited(CATALOGUE, changes)).catalogue)["16233"]


def test_every_text_of_the_table_is_read_as_it_is_labelled():
    assert len(list(text_table.rows(TABLE))) >= 300
    assert text_table.misread(TABLE) == []


def test_a_request_to_leave_is_heard_however_it_is_dressed():
    chance = random.Random(1)
    dresses = (str.upper, str.lower, "  {} ".format, "{}!!!".format, "{} 🙏".format, "{}\n".format)
    for label, sender, text in text_table.rows(TABLE):
        if label == "leave":
            dressed = chance.choice(dresses)(text).replace(" ", chance.choice(["\xa0", " ", "  "]))
            assert text_table.fate(dressed, sender) == "leaves", dressed


@pytest.mark.parametrize(
    ("text", "wish"),
    [
        ("horo pois", HOROSCOPE),
        ("STOPHORO", HOROSCOPE),
        ("Haluan peruuttaa tilauksen HORO", HOROSCOPE),
        ("lopeta horo ja uutisetkin", BOTH),
        ("lopeta horoskooppi", ALL),
        ("lope\u200btus", ALL),
        ("lopetus\u200bkiitos", ALL),
        (">STOP", ALL),
        ('"Lopeta heti nämä viestit"', ALL),
        ("Lopeta horo ja kaikki muutkin", EVERYWHERE),
        ("STOPALL", EVERYWHERE),
        ("stop all", EVERYWHERE),
        ("avsluta alla", EVERYWHERE),
        ("Lõpeta kõik", EVERYWHERE),
        ("kaikki pois", EVERYWHERE),
    ],
)
def test_what_a_request_to_leave_covers(text, wish):
    assert MATCHER.match(text) == wish


def test_inside_an_order_a_single_word_counts_only_from_someone_who_pays():
    for text in ("sää bus stop Turku", "sää Turku lopetus huomenna"):
        assert isinstance(MATCHER.match(text), KeywordRequest)
        assert MATCHER.match(text, PAYING) == ALL


def test_the_catalogues_words_win_over_the_vocabulary_but_not_over_its_stop_words():
    ticket = {"shortcode": "16233", "words": ["PERUUTA", "POIS"], "options": ["NO MORE", "LOPETUS"]}
    match = matcher({"keywords.ticket": ticket}).match
    for text in ("peruuta", "Pois", "peruuta no more", "pois lopetus"):
        assert match(text, PAYING).name == "ticket"
    assert [match("peruuta stop"), match("peruuta no more stop")] == [ALL, ALL]


def test_a_stop_word_may_be_a_phrase():
    match = matcher({"stop_words": ["STOP", "HYVÄ ON JO", "HORO NOLLA"]}).match
    assert [match("Hyvä on jo!"), match("sää Turku hyvä on jo Oulu")] == [ALL, ALL]
    assert match("horo nolla") == HOROSCOPE
    assert [match("hyvä"), match("sää hyvä")] == [None, KeywordRequest("weather", "hyvä")]


@pytest.mark.parametrize(
    "lead",
    [
        *("Liked", "Loved", "Disliked", "Laughed at", "Emphasized", "Questioned"),
        *(
            "Removed a heart from",
            "Reacted 😂 to",
            "Reacted ? to",
            "👍 to",
            "\u200a\u200b❤️\u200b to",
        ),
        *("Tykkäsi:", "Tykkäsi viestistä", "Ei tykännyt:", "Nauroi viestille", "? viestiin"),
        *("Gillade", "Skrattade åt", "Tog bort ett hjärta från", "Reagerade med 👍 på"),
        *("Meeldis", "Naeris", "👍 sõnumile"),
    ],
)
def test_a_reaction_means_nothing(lead):
    for quoted in (f"“{WELCOME}”", f'"{FORECAST}"', "”Lopetus: STOP…”", "„Lopetus: STOP"):
        assert MATCHER.match(f"{lead} {quoted}", PAYING) == Reaction()


def test_what_is_typed_after_a_reaction_or_a_quote_can_leave_but_not_buy():
    assert MATCHER.match(f"Disliked “{FORECAST}”\nlopeta") == ALL
    assert MATCHER.match('Poista "HORO"') == HOROSCOPE
    for text in (f"Liked “{FORECAST}”\nsää Oulu", f"> {FORECAST}\nsää Oulu", f"> {WELCOME}\nHORO"):
        assert MATCHER.match(text) is None


def test_our_own_text_is_set_aside_in_any_language_and_even_cut_short():
    author = Author(is_paying=True, sent=(Sent(FORECAST, "sää Turku"), Sent(WELCOME, "HORO")))
    for echo in (FORECAST, FORECAST.upper(), WELCOME.replace("€", "?"), WELCOME[:-9]):
        assert MATCHER.match(echo, author) == Echo()
    for text in (
        f"Auto-reply: {WELCOME}",
        f"Hat auf „{WELCOME[:50]}…“ reagiert",
        f"{FORECAST} ??x",
    ):
        assert MATCHER.match(text, author) is None
    assert MATCHER.match(f"{WELCOME} STOP", author) == ALL
    assert MATCHER.match("sää Turku", author) == KeywordRequest("weather", "Turku")


def test_words_that_were_theirs_first_are_no_echo():
    author = Author(
        sent=(Sent("Turku huomenna aamulla", "sää Turku huomenna aamulla"), Sent("STOP"))
    )
    assert MATCHER.match("sää Turku huomenna aamulla", author).name == "weather"
    assert MATCHER.match("STOP", author) == ALL


def test_who_is_a_person():
    catalogue = Reading(edited(CATALOGUE, {"channels.horoscope.sender": "+358457000000"})).catalogue
    is_person = OwnNumbers(catalogue).is_person
    machines = ("Operaattori", "DNA 1", "16100", "173322", "35816100", "16233", "358457000000")
    assert [each for each in machines if is_person(each)] == []
    assert all(map(is_person, ("358401234567", "358501234", "3725123456", "55510001")))
    assert MATCHER.match("STOP", Author(is_person=False)) == NotAPerson()
    assert MATCHER.match("STOP", Author(is_person=False, is_paying=True)) == ALL
