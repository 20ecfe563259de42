import pytest

from engine.catalogue.matching import (
    HelpRequest,
    JoinRequest,
    KeywordRequest,
    StopRequest,
    matchers,
)
from engine.services.revisions import check
from engine.settings import Settings
from tests.world import CATALOGUE, SECRETS, edited

MORE = {
    "keywords.sea": {"shortcode": "16233", "words": ["SÄÄ MERI"]},
    "keywords.thai": {"shortcode": "16233", "words": ["น้ำ"]},
    "keywords.heart": {"shortcode": "16233", "words": ["❤️"]},
}
CHECKED = check(edited(CATALOGUE, MORE).encode(), Settings(SECRETS))
ALL, HOROSCOPE = StopRequest(()), StopRequest(("horoscope",))


@pytest.mark.parametrize(
    ("text", "request_"),
    [
        ("  sää  Turku ", KeywordRequest("weather", "Turku")),
        ("sa\u0308a\u0308 Ii", KeywordRequest("weather", "Ii")),
        ("\ufeffS\u200bÄÄ\xa0Oulu\u200b", KeywordRequest("weather", "Oulu")),
        ("SÄÄ\u200bOulu", KeywordRequest("weather", "Oulu")),
        ('"Sää", Pori?', KeywordRequest("weather", "Pori?")),
        ("sää -5", KeywordRequest("weather", "-5")),
        ("ＳＡＡ", KeywordRequest("weather", "")),
        ("sää meri Hanko", KeywordRequest("sea", "Hanko")),
        ("sää merikarvia", KeywordRequest("weather", "merikarvia")),
        ("säätila", None),
        ("SÄA", None),
        ("Turku sää", None),
        ("", None),
        ("น้ำ", KeywordRequest("thai", "")),
        ("นำ", None),
        ("❤", KeywordRequest("heart", "")),
        ("horo!", JoinRequest("horoscope", "")),
        ("Stop. Kiitos", ALL),
        ("Stop.Kiitos", ALL),
        ("STOP🙏", ALL),
        ("please quit", ALL),
        ("sää stop heti", ALL),
        ("ohje stop", ALL),
        ("lopeta horo", HOROSCOPE),
        ("HORO STOP nyt", HOROSCOPE),
        ("stop-horo", HOROSCOPE),
        ("sää bus stop Turku", KeywordRequest("weather", "bus stop Turku")),
        ("sää non-stop", KeywordRequest("weather", "non-stop")),
        ("stopper", None),
        ("ohje sää", HelpRequest()),
        ("HORO info", HelpRequest()),
        ("sää info Turku", KeywordRequest("weather", "info Turku")),
    ],
)
def test_what_a_text_asks_for(text, request_):
    assert matchers(CHECKED.catalogue)["16233"].match(text) == request_


def test_a_word_that_the_gateway_cannot_carry_gets_a_note():
    assert ["cannot be written" in each for each in CHECKED.cautions if "words" in each] == [
        True
    ] * 2
