"""The catalogue's forms, a service's page, and removing things."""

import html
import re

import pytest
from msgspec.structs import fields

from engine.console import layouts
from engine.console.fields import MODELS, fields_of
from engine.staff import access
from tests.console.people import Person
from tests.console.test_asking_first import accepting
from tests.world import NEVER_REPORTS, A, B

pytestmark = pytest.mark.slow

CHANNEL, SCHEDULE = "/catalogue/channels/edit", "/catalogue/schedules/edit"
DAILY = {"channel": "horoscope", "cron": "30 8 * * 1-5", "text": "Stars"}


def words(answer):
    main = answer.text.partition("<main")[2] or answer.text
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", main)).split())


def untouched(answer):
    """What a browser would send from the page's first form that posts."""
    form = re.search(r'<form[^>]*method="post".*?</form>', answer.text.partition("<main")[2], re.S)[
        0
    ]
    sent = {}
    for tag, inside, rest in re.findall(r"<(input|textarea|select)\b([^>]*)>(?=(.*))", form, re.S):
        given = dict(re.findall(r'([\w-]+)="([^"]*)"', inside))
        value = given.get("value", "on")
        if tag == "textarea":
            value = rest.partition("</textarea>")[0]
        elif tag == "select":
            chosen = re.search(r'value="([^"]*)" selected', rest.partition("</select>")[0])
            value = chosen[1] if chosen else ""
        if given.get("type") not in ("checkbox", "radio") or "checked" in inside:
            sent.setdefault(given["name"], []).append(html.unescape(value))
    return sent


async def save(person, path, **changes):
    return await person.post(path, **untouched(await person.get(path)) | changes)


async def stored(world, path):
    return (await world.get(f"/catalogue/{path}"))["values"]


async def test_every_key_has_a_field_and_an_untouched_form_changes_nothing(world):
    items = {
        "keywords.joke": {
            "shortcode": "16233",
            "words": ["JOKE"],
            "replies": ["One\n\nline", "Two"],
            "content_timeout_seconds": 2.5,
            "tariffs_cents": [],
            "price_cents": 0,
        },
        "shortcodes.16234": {
            "gateway": "steam",
            "billing": "mt",
            "price_cents": 0,
            "stop_reply": "",
        },
        "schedules.plain": DAILY,
        "schedules.odd": {"channel": "horoscope", "cron": "0 8 * 12 *", "queue": True},
        "routes.all": {"gateways": ["steam"]},
        "webhooks.all": {"url": world.url},
        "webhooks.two": {"url": world.url, "events": ["charge.failed", "charge.billed"]},
    }
    await world.apply(items | {"channels.horoscope.confirm": False})
    for section, model in MODELS.items():
        asked = {field.key for field in fields_of(section, world.core.revision.catalogue)}
        assert {key.name for key in fields(model)} - asked <= {"silent"}
    person = await Person.signed_in(world, "admin")
    for section, name in (each.split(".") for each in (*items, "channels.horoscope")):
        assert (await save(person, f"/catalogue/{section}/edit?name={name}")).status_code == 303
    assert world.core.revision.number == 2


async def test_saving_keeps_a_key_that_the_form_does_not_show(world, monkeypatch):
    kept = {"confirm": True, "max_per_week": 3, "cost_centre": "7", "quiet_hours": "21:00-08:00"}
    await world.apply({f"channels.horoscope.{key}": value for key, value in kept.items()})
    only_words = [layouts.Group("Few", [layouts.Entry("words", "Words")])]
    monkeypatch.setitem(layouts.LAYOUTS, "channels", only_words)
    before, person = (
        await stored(world, "channels/horoscope"),
        await Person.signed_in(world, "operator"),
    )
    await save(person, f"{CHANNEL}?name=horoscope", words="STARS")
    assert await stored(world, "channels/horoscope") == before | {"words": ["STARS"]}


async def test_choosing_another_way_drops_only_the_old_ways_keys(world):
    person = await Person.signed_in(world, "operator")
    path = "/catalogue/shortcodes/edit?name=16232"
    await save(person, path, billing="mt", tariffs_cents="0,95; 2", silent="help_reply")
    assert await stored(world, "shortcodes/16232") == {
        "gateway": "steam",
        "billing": "mt",
        "tariffs_cents": [95, 200],
        "help_reply": "",
    }
    await save(person, path, silent=[])
    assert "help_reply" not in await stored(world, "shortcodes/16232")


async def test_a_new_paid_channel_starts_with_an_ok_and_a_cap_and_cautions_must_be_accepted(world):
    person = await Person.signed_in(world, "operator")
    new = {"words": "NEWS", "shortcode": "16233", "price_cents": "0,50", "client_id": "news"}
    asked = await save(person, CHANNEL, **new, max_per_day="")
    assert (asked.status_code, "nobody can be told what it costs" in asked.text) == (409, True)
    assert (
        (await save(person, f"{CHANNEL}?then=setup", **new))
        .headers["Location"]
        .startswith("/console/setup")
    )
    values = await stored(world, "channels/news")
    assert (values["confirm"], values["max_per_day"]) == (True, 1)

    body = {"shortcode": "16233", "words": ["TIPS"], "price_cents": 50, "welcome": "Send STOP."}
    path = "/catalogue/channels/tips?based_on=2"
    refused = await world.api("POST", path, json=body | {"confirm": False})
    assert (refused.status_code, "only after an OK" in refused.text) == (409, True)
    assert (await world.api("POST", path, json=body | {"max_per_week": 2})).status_code == 201
    assert await stored(world, "channels/tips") == body | {"confirm": True, "max_per_week": 2}


async def test_a_schedule_is_made_by_days_and_times_and_shows_its_slots_and_cost_first(world):
    await world.apply({"channels.horoscope.max_per_day": 2})
    await world.subscribe()
    person = await Person.signed_in(world, "operator")
    new = {"times": "18.00, 8:30", "days": ["fri", "sun"], "source": "text", "text": "{terms}"}
    shown = words(await save(person, SCHEDULE, **new, look="1"))
    assert re.findall(r"(\d\d) Dec 2026 (\d+)", shown) == [
        *(("18", "8"), ("18", "18"), ("20", "8"), ("20", "18"), ("25", "8"))
    ]
    assert "In a day 1,90 € In a month 19,00 €" in shown
    await save(person, SCHEDULE, **new)
    [schedule] = await world.get("/schedules")
    assert schedule["timing"] == {"times": ["08:30", "18:00"], "days": ["fri", "sun"]}
    for slot in schedule["coming"][:2]:
        await world.until(slot)
    assert world.phone().received[1:] == ["0,95 €/viesti, enintään 2/vrk"] * 2
    assert world.phone().received[1] in shown

    person = await Person.signed_in(world, "operator", "later")
    released = {"name": "old", "based_on": 3, "channel": "horoscope", "cron": "0 9 1,L * *"}
    assert (await person.post(SCHEDULE, **released, queue="on")).status_code == 303
    opened = untouched(await person.get(f"{SCHEDULE}?name=old"))
    assert [opened[key] for key in ("timing", "days_of_month")] == [["days"], ["1", "last"]]


async def test_a_fault_is_shown_in_finnish_at_its_field(world):
    await world.apply({"schedules.daily": DAILY})
    person = await Person.signed_in(world, "admin")
    person.http.headers["Accept-Language"] = "fi"
    for item, typed, key, said in [
        ("keywords/weather", {"price_cents": "1,50"}, "price_cents", "olla 0,50 €, 0,95 €"),
        ("keywords/weather", {"words": "HORO"}, "words", "kahdesti"),
        ("keywords/weather", {"source": "replies"}, "source", "tarvitsee vastauksen"),
        ("keywords/weather", {"reply": "{x} {"}, "reply", "Paikkamerkkiä {x}"),
        ("channels/horoscope", {"activation_seconds": "x"}, "activation_seconds", "90–86 400"),
        ("channels/horoscope", {"quiet_hours": "25-8"}, "quiet_hours", "kellonaikaa"),
        ("channels/horoscope", {"price_cents": "3"}, "welcome", "lukee 0,95 €"),
        ("shortcodes/16233", {"tariffs_cents": "0,95"}, "tariffs_cents", "Hakusana weather"),
        ("schedules/daily", {"days": []}, "repeat", "yksi päivä"),
        ("schedules/daily", {"times": "24:10"}, "times", "ei ole kellonaika"),
        ("schedules/daily", {"timing": "cron", "cron": "61 * * * *"}, "cron", "Minuutti on"),
        ("schedules/daily", {"text": ""}, "source", "Valitse, mitä"),
        ("webhooks/", {"name": "a", "url": world.url, "events": []}, "events", "ainakin yksi"),
        ("shortcodes/", {"name": "+358"}, "name", "pelkkä numero"),
    ]:
        answer = await save(person, "/catalogue/{}/edit?name={}".format(*item.split("/")), **typed)
        note = re.search(rf'id="{key}-note">(.*?)</div>', answer.text, re.S)[1]
        assert said in " ".join(note.split()), (item, typed)
        assert not re.search(r"_cents|line \d|max_per| --\w", words(answer)), (item, typed)
    assert world.core.revision.number == 2


async def test_removing_and_moving_ask_first_and_say_what_follows(world):
    await world.apply(
        {
            "schedules.daily": DAILY,
            "shortcodes.16234": {"gateway": "steam", "billing": "mt", "tariffs_cents": [95]},
        }
    )
    await world.subscribe(A, B)
    await world.order(send_at="2026-12-24T08:00:00Z")
    person, path = await Person.signed_in(world, "operator"), f"{CHANNEL}?name=horoscope"
    assert "these: Schedule daily" in words(await person.post(path, remove=1, based_on=2))
    assert '2 subscriptions to "horoscope" end' in words(
        await save(person, path, shortcode="16234")
    )
    await person.confirm(f"{SCHEDULE}?name=daily", remove=1, based_on=2)

    plan = (
        await world.api("DELETE", "/catalogue/channels/horoscope?based_on=3&dry_run=true")
    ).json()
    asked = words(await person.post(path, remove=1, based_on=3))
    assert [each in asked for each in plan["consequences"]] == [True] * 3
    assert ("1 push that has not finished" in asked, await world.state()) == (True, "active")
    await person.confirm(path, remove=1, based_on=3)
    assert await world.state() == "ended"

    asked = await person.post("/revisions/1", based_on=4)
    assert "Texts to 16234 are no longer answered" in words(asked)
    assert (await person.post("/revisions/1", based_on=4, **accepting(asked))).status_code == 303
    assert "Channel horoscope Added" in words(await person.get("/revisions/5"))


async def test_a_services_page_and_the_api_give_the_same_figures(world):
    gift = {"shortcode": "16233", "words": ["GIFT"], "price_cents": 50, "reply": "{code}"}
    await world.apply(
        {
            "keywords.horoscope": gift | {"code_pool": "gifts"},
            "keywords.vote.options": ["1", "2"],
            "schedules.daily": {"channel": "horoscope", "cron": "0 8 * * *", "queue": True},
        }
    )
    await world.api("POST", "/pools/gifts/codes", content="code\nAB-1\nAB-2\nAB-3\n")
    await world.post("/schedules/daily/texts", texts=["Tomorrow, for {price}"])
    await world.subscribe(A, B, NEVER_REPORTS)
    await world.push()
    for text, to in (("stop", "16233"), ("gift", "16233"), ("ääni 2", "16232")):
        await world.text(text, B, to)
    channel, keyword = (
        await world.get("/channels/horoscope"),
        await world.get("/keywords/horoscope"),
    )
    assert [each["revenue"]["totals"]["gross_cents"] for each in (channel, keyword)] == [190, 50]
    people = channel["counts"]["subscribers"]
    assert (people["active"], people["joined"], people["left"]) == (2, 3, 1)
    assert (keyword["counts"]["codes_left"], [each["reply"] for each in keyword["texts"]]) == (
        2,
        ["AB-1"],
    )
    token = await access.create_token(world.core, "desk", "support")
    assert (await world.api("GET", "/keywords/vote", token)).json()["revenue"] is None

    person = await Person.signed_in(world, "admin")
    page = await person.get("/channels/horoscope")
    assert ("Revenue 1,90 €" in words(page), "Tomorrow, for 0,95 €" in page.text) == (True, True)
    charges = html.unescape(re.search(r'href="/console(/finance/charges[^"]*)"', page.text)[1])
    assert len(re.findall(r'href="/console/subscribers/', (await person.get(charges)).text)) == 2
    assert "2 100 % 1 1 1" in words(await person.get("/keywords/vote"))
