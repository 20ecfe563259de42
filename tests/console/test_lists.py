import html
import re
from datetime import UTC, datetime

import pytest
from playwright.async_api import expect

from billing.ledger import State
from engine.console import audit_words, charts, language
from engine.console.formats import said
from engine.console.rendering import link
from engine.finance.periods import parse_month
from engine.finance.reports import charges_behind
from engine.records import scanning
from engine.staff import audit
from tests.console.people import Person
from tests.console.wordings import ENGINE
from tests.world import NO_CREDIT, A, numbers


def links(answer, words):
    found = re.findall(rf'<a [^>]*href="/console([^"]*)"[^>]*>\s*{words}', answer.text)
    return [html.unescape(each) for each in found]


async def test_sorting_and_paging_keep_the_filters(world):
    await world.rows(
        "INSERT INTO subscribers (msisdn, first_seen_at) SELECT unnest($1::text[]), now()",
        [A, *numbers(60)],
    )
    person = await Person.signed_in(world, "support")
    [reversed_] = links(await person.get("/subscribers?q=045"), "Number")
    first = await person.get(reversed_)
    second = await person.get(*links(first, "Next page"))
    shown = re.findall(r">(358\d+)</a>", first.text + second.text)
    assert (shown, links(second, "First page")) == (numbers(60)[::-1], [reversed_])
    assert 'aria-sort="descending"' in second.text
    assert links(second, "Clear") == ["/subscribers?sort=-number"]


async def test_a_list_s_links_keep_the_order_of_its_address(world):
    await world.rows("INSERT INTO subscribers (msisdn, first_seen_at) VALUES ($1, now())", A)
    person, query = await Person.signed_in(world, "support"), "f=1&e=1&e=2&d=1&c=1&b=1&a=1"
    page = await person.get(f"/subscribers?q=358&{query}")
    assert links(page, "Number") == [f"/subscribers?q=358&{query}&sort=-number"]


async def test_one_hit_goes_straight_there_and_several_are_listed(world):
    await world.subscribe()
    await world.push()
    person = await Person.signed_in(world, "support")
    for text, path in (("040 111 1111", f"/subscribers/{A}"), ("push 1", "/pushes/1")):
        assert (await person.get(f"/search?q={text}")).headers["Location"] == f"/console{path}"
    several = await person.get("/search?q=1")
    assert links(several, "(?:Push|Message) ") == ["/pushes/1", "/messages/1"]
    assert "HORO" in (await person.get("/messages/1")).text
    assert "Nothing was found" in (await person.get("/search?q=zzz")).text


async def test_every_amount_of_revenue_leads_to_the_charges_that_make_it(world):
    await world.text("sää")
    await world.text("sää", NO_CREDIT)
    person = await Person.signed_in(world, "finance")
    for by in ("day", "month", "operator", "billing_type", "vat_percent", "adjusts_month"):
        answer = await person.get(f"/finance?by={by}&then=price_cents&sort=-gross_cents")
        assert "FISRA<" not in answer.text
        for path in set(links(answer, "[12],[05][09]\xa0€")):
            whose = NO_CREDIT if "state=failed" in path else A
            assert set(re.findall(r">(358\d+)</a>", (await person.get(path)).text)) == {whose}
        assert len(links(answer, "[12],[05][09]\xa0€")) == 7
    operator = await Person.signed_in(world, "operator")
    assert '<th scope="col" class="right">Price</th>' in (await operator.get("/messages")).text
    [paid] = links(await operator.get("/finance"), "Gross<b>")
    assert links(await operator.get(paid), "2,00") == ["/charges/4", "/charges/2"]


@pytest.mark.parametrize(
    ("low", "high", "least", "ticks"),
    [
        (0, 0, 1, [0, 1]),
        (0, 3, 1, [0, 1, 2, 3]),
        (0, 9, 1, [0, 5, 10]),
        (0, 100, 1, [0, 25, 50, 75, 100]),
        (0, 95, 100, [0, 100]),
        (0, 123456, 100, [0, 50000, 100000, 150000]),
        (-250, 900, 100, [-500, 0, 500, 1000]),
        (-250, 0, 100, [-300, -200, -100, 0]),
    ],
)
def test_a_charts_ticks_are_round_and_take_in_every_value(low, high, least, ticks):
    assert charts.round_ticks(low, high, least) == ticks


def test_a_day_of_refunds_hangs_below_the_axis():
    chart = charts.plot([("2026-12-01", 300), ("2026-12-02", -100), ("x", None)], "money", None)
    assert [(bar.y, bar.height) for bar in chart.bars] == [(0, 75), (75, 25), (75, 0)]
    assert [bar.axis_label for bar in chart.bars] == ["1 Dec", "2 Dec", "x"]
    assert [tick.text for tick in chart.ticks][::4] == ["3\xa0€", "−1\xa0€"]


def test_every_action_that_the_source_records_has_peoples_words():
    source = "".join(path.read_text() for path in ENGINE.rglob("*.py"))
    actions = set(re.findall(r'audit\.record\(\s*tx,\s*"([^"]+)"', source))
    assert len(actions) > 30
    assert actions - audit_words.ACTIONS.keys() == set()


@pytest.mark.parametrize(
    ("subject", "finnish", "path"),
    [
        ("push 3 to horoscope", "Lähetys 3 kanavalle horoscope", "/pushes/3"),
        ("0,95 € of charge 12", "0,95\xa0€ veloituksesta 12", "/charges/12"),
        ("1 to schedule daily", "1 teksti aikatauluun daily", None),
        ("2026-11", "Kirjanpito, marraskuu 2026", None),
        ("desk, support, new password", "desk, asiakaspalvelu, uusi salasana", None),
        ("pool_empty: 2", "koodit ovat loppuneet: 2", None),
        ("revision 2: - keywords.x", "Versio 2: x", "/revisions/2"),
        ("2026-99", "2026-99", None),
        ("{name}", "{name}", None),
    ],
)
def test_a_subject_in_the_audit_log_is_told_in_the_visitors_language(subject, finnish, path):
    token = language.locale.set(language.choose("fi"))
    told = audit_words.tell(audit.Line(1, datetime.now(UTC), "piippu", "blocked", subject))
    words = said(told.subject)
    language.locale.reset(token)
    assert (words, told.path) == (finnish, path)


async def test_charges_read_a_stretch_at_a_time_are_those_read_at_once(world, monkeypatch):
    for number in (*numbers(3), NO_CREDIT, A):
        await world.text("sää", number)
    december = parse_month("2026-12")

    async def ids(state, sort, **options):
        found, cursor = [], 0
        while cursor is not None:
            page = await charges_behind(world.core, december, state, (), cursor, 2, sort, **options)
            found, cursor = found + [each.id for each in page.items], page.next_cursor
        return found

    assert await ids(State.BILLED, None) == [10, 6, 4, 2]
    for most in (1, 2, 3):
        monkeypatch.setattr(scanning, "MOST_ROWS", most)
        assert await ids(State.BILLED, "charge", may_stop_early=True) == [2, 4, 6, 10]
        assert await ids(State.BILLED, "-charge", may_stop_early=True) == [10, 6, 4, 2]
        assert await ids(State.FAILED, None, may_stop_early=True) == [8]


async def test_a_search_through_a_long_log_fills_its_page_by_itself(world, browse, monkeypatch):
    for number in (NO_CREDIT, *numbers(5), NO_CREDIT, NO_CREDIT, *numbers(5)):
        await world.text("sää", number)
    monkeypatch.setattr(scanning, "MOST_ROWS", 2)
    page = await browse("finance")
    for path in ("messages", "finance/charges"):
        await page.goto(f"/console/{path}?state=failed")
        await expect(page.locator("tbody tr")).to_have_count(3, timeout=20_000)
        await expect(page.get_by_role("status")).to_have_count(0, timeout=20_000)
        charges = page.locator('tbody a[href*="/charges/"]')
        addresses = await charges.evaluate_all("all => all.map(a => a.pathname)")
        assert addresses == [f"/console/charges/{id}" for id in (16, 14, 2)]


async def test_services_and_schedules_are_filtered_and_sorted_alike_on_pages_and_in_the_api(world):
    slot = {"channel": "horoscope", "text": "x"}
    await world.apply(
        {"schedules.a": slot | {"cron": "0 9 1 6 *"}, "schedules.b": slot | {"cron": "0 9 1 5 *"}}
    )
    person = await Person.signed_in(world, "operator")
    for section, query, names in (
        ("schedules", {"sort": "next"}, ["b", "a"]),
        ("schedules", {"find": "A", "channel": "horoscope"}, ["a"]),
        ("keywords", {"find": "ää", "sort": "-name"}, ["weather", "vote"]),
        ("keywords", {"find": "ää", "shortcode": "16232"}, ["vote"]),
        ("channels", {"find": "horo"}, ["horoscope"]),
    ):
        assert [each["name"] for each in await world.get(f"/{section}", **query)] == names
        answer = await person.get(link(f"/catalogue/{section}", **query))
        assert links(answer, "<b>") == [f"/{section}/{name}" for name in names]
