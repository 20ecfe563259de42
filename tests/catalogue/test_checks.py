import re

import pytest

from engine.errors import Refusal
from engine.services.revisions import check
from engine.settings import Settings
from tests.world import CATALOGUE, SECRETS, edited


def checked(source, environ=SECRETS):
    return check(
        source if isinstance(source, bytes) else source.encode(),
        Settings({"PIIPPU_OUTBOUND_HOSTS": "127.0.0.1"} | environ),
    )


def faults(source, environ=SECRETS):
    with pytest.raises(Refusal) as refusal:
        checked(source, environ)
    return str(refusal.value).split("\n  ")[1:] or [str(refusal.value)]


def test_the_core_format_loads_as_it_stands():
    draft = checked(CATALOGUE)
    assert draft.catalogue.keywords["weather"].words == ("SÄÄ", "SAA")
    places = [re.search(r"channels\S+:", each)[0] for each in draft.cautions]
    assert places == ["channels.horoscope.confirm:", "channels.horoscope.max_per_day:"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_it_loads_as_windows_saves_it(encoding):
    saved = CATALOGUE.replace("\n", "\r\n").encode(encoding)
    assert checked(saved).catalogue == checked(CATALOGUE).catalogue


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("keywords.weather.price_cent", 200, 'Did you mean "price_cents"?'),
        ("keywords.weather.price_cents", 150, "150 is not one of the tariffs: 50, 95, 200, 300"),
        ("keywords.weather.price_cents", 2.0, "whole cents"),
        ("keywords.weather.price_cents", True, "whole cents"),
        ("keywords.weather.words", ["horo!"], "is used twice on 16233"),
        ("keywords.weather.words", ["Lopeta"], "is reserved"),
        ("keywords.weather.words", ["INFO"], "is reserved"),
        ("keywords.weather.words", ["ok"], "is reserved"),
        ("keywords.weather.words", ["?"], "nothing in it"),
        ("keywords.weather.words", "SÄÄ", "a list of"),
        ("keywords.weather.reply", "Sää {arg}", 'no placeholder {arg} here. Did you mean "args"?'),
        ("keywords.weather.reply", "{args.__class__}", "no placeholder"),
        ("keywords.weather.reply", "a { b", "stands alone"),
        ("keywords.weather.reply", "", "needs a reply"),
        ("keywords.weather.reply", "x" * 2001, "the most is 2000"),
        ("keywords.weather.vat_percent", 13.555, "two decimals"),
        ("keywords.weather.shortcode", "16234", 'no shortcode "16234"'),
        ("keywords.vote.price_cents", 100, "only on an MT-billed"),
        ("channels.horoscope.activation_seconds", 89, "from 90 to"),
        ("channels.horoscope.welcome", "Tervetuloa!", "must say how to leave"),
        ("channels.horoscope.welcome", None, "must say how to leave"),
        ("channels.horoscope.shortcode", "16232", "only on an MT-billed"),
        ("channels.horoscope.sender", "Horoskooppi Oy", "up to 11"),
        ("shortcodes.16232.price_cents", None, "has a price of its own"),
        ("shortcodes.16233.billing", "MT", 'one of "mt", "mo", "free"'),
        ("shortcodes.16233.gateway", "steem", 'Did you mean "steam"?'),
        ("shortcodes.16233.tariffs_cents", "50, 95", "a list of"),
        ("gateways.steam.kind", "stem", 'one of "steam"'),
        ("gateways.steam.url", "ftp://x", "http or https"),
        ("gateways.steam.url", None, "It is missing"),
        ("gateways.steam.allow_from", ["10.0.0.300"], "does not appear to be"),
        ("timezone", "Europe/Helsinky", 'Did you mean "Europe/Helsinki"?'),
        ("country", "DE", "Add [[vat_rates]]"),
        ("stop_words", ["LOPETA"], "STOP must stay"),
        ("keywords.weather.content_url", "http://127.0.0.1/x", "Give only one of"),
        ("keywords.weather.code_pool", "gifts", "must have {code}"),
        ("keywords.vote.options", ["1", "end"], "none a stop word"),
        ("keywords.vote.content_url", "http://elsewhere.invalid/", "PIIPPU_OUTBOUND_HOSTS"),
        ("keywords.weather.wap_url", "javascript:x", "http or https"),
        ("channels.horoscope.confirm_text", "Lähetä OK", "must give the price"),
        ("channels.horoscope.quiet_hours", "9-17", "21:00-08:00"),
        ("shortcodes.16232.confirm_above_cents", 50, "MT-billed"),
        ("schedules.x", {"channel": "horoscope", "cron": "8:00", "text": "x"}, "five fields"),
        ("schedules.x", {"channel": "horoscope", "cron": "0 8 * * *"}, "exactly one of"),
        ("webhooks.x", {"url": "http://127.0.0.1/", "events": ["paid"]}, "charge.billed"),
        ("channels.horoscope.sender", "16232", "A STOP in reply"),
        ("limits", 5, "must be a table"),
    ],
)
def test_one_mistake_gives_one_fault_that_names_it(key, value, said):
    found = faults(edited(CATALOGUE, {key: value}))
    assert said in found[0]
    assert len(found) == 1 or key == "stop_words"


def test_all_faults_are_listed_with_their_places():
    source = CATALOGUE.replace("tariffs_cents", "tarifs_cents").replace("= 90 ", "= 60 ")
    source = source.replace("Sää {args}", "Sää {town}")

    def line(text):
        return source[: source.index(text)].count("\n") + 1

    assert [fault.partition(":")[0] for fault in faults(source, {})] == [
        f"line {line('[gateways.steam]')}, gateways.steam",
        f"line {line('tarifs_cents')}, shortcodes.16233.tarifs_cents",
        f"line {line('{town}')}, keywords.weather.reply",
        f"line {line('= 60')}, channels.horoscope.activation_seconds",
    ]


def test_a_missing_secret_is_named():
    [fault] = faults(CATALOGUE, {"PIIPPU_GATEWAY_STEAM_TOKEN": "x"})
    assert "PIIPPU_GATEWAY_STEAM_PASSWORD" in fault


def test_a_secret_may_be_in_a_file(tmp_path):
    (tmp_path / "tokens").write_text("new, old\n")
    environ = {"PIIPPU_GATEWAY_STEAM_PASSWORD": "x"}
    environ["PIIPPU_GATEWAY_STEAM_TOKEN_FILE"] = str(tmp_path / "tokens")
    assert Settings(environ).tokens("steam") == ("new", "old")
    assert "can be guessed" in checked(CATALOGUE, environ).cautions[0]


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"", "country: It is missing"),
        (b"country = FI", "not valid TOML: Invalid value (at line 1"),
        (b"PK\x03\x04\0\0", "not a text file"),
        (CATALOGUE.encode() + b"# \xe4", "bytes that are not text"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"#" * 5_000_000, "larger than 4 MB"),
    ],
    ids=["empty", "syntax", "binary", "mixed", "nested", "large"],
)
def test_a_file_that_is_no_catalogue_is_refused_plainly(data, said):
    assert said in faults(data)[0]
