import asyncio
import re

import pytest

from engine.console import gateway_fields
from engine.gateways.kinds import KINDS
from engine.staff import first_admin, users
from tests.console.people import PASSWORD, Person

GATEWAY_FORM = "/catalogue/gateways/edit"


async def test_two_at_once_make_one_first_admin_and_every_link_dies(world):
    stale = await first_admin.new_token(world.core)
    world.clock.advance(7 * 86400)
    tokens = [await first_admin.new_token(world.core) for _ in range(2)]
    await world.restart()

    async def make(token, name="me", password=PASSWORD):
        body = {"token": token, "name": name, "password": password}
        return await world.http.post("/api/v1/first-admin", json=body)

    assert [(await make(each)).status_code for each in ("", "ä", stale)] == [404] * 3
    assert (await make(tokens[0], password="short")).status_code == 422
    answers = await asyncio.gather(*(make(token, f"me{n}") for n, token in enumerate(tokens * 2)))
    assert sorted(each.status_code for each in answers) == [201, 409, 409, 409]
    made = next(each.json() for each in answers if each.is_success)
    assert (await world.api("GET", "/users", made["api_token"])).json() == [made["user"]]
    assert await first_admin.new_token(world.core) is None


async def test_a_link_stays_dead_when_the_only_user_is_removed(world):
    token = await first_admin.new_token(world.core)
    await users.create(world.core, users.NewUser("desk", "support", PASSWORD))
    await users.remove(world.core, "desk")
    page = await world.http.get(f"/console/welcome?token={token}")
    assert (page.status_code, "password" in page.text) == (404, False)


async def test_settings_change_only_what_is_given_and_ask_before_harm(world):
    async def put(query="", **body):
        return await world.api("PUT", f"/settings{query}", json=body)

    await world.api("PUT", "/catalogue?based_on=1", content=f"# Mine\n{world.source}")
    await world.text("sää")
    assert (await put(helpline="0800 1", language="sv", limits={"per_day_cents": 300})).is_success
    assert "käyttöraja" in await world.text("sää")
    assert (await put(revision=2, helpline="", retention={"webhooks_days": 60})).is_success
    assert (await put(revision=2, helpline="0800 2")).status_code == 409
    for harmful in ({"limits": {"per_day_cents": None}}, {"retention": {"raw_days": 7}}):
        assert (await put(**harmful)).status_code == 409
        assert (await put("?accept_cautions=true", **harmful)).is_success
    for wrong in (
        {"country": "XX"},
        {"country": "DE"},
        {"timezone": "Mars/Olympus"},
        {"language": "de"},
        {"helpline": "a\nb"},
        {"helpline": "\0"},
        {"limits": {"per_month_cents": -1}},
        {"limits": {"per_month_cents": 10**30}},
        {"retention": {"texts_days": 6}},
        {"country": "DE", "vat_percent": 101},
    ):
        assert (await put("?accept_cautions=true", **wrong)).status_code in (400, 422), wrong
    for moved, rate in (({"country": "DE", "vat_percent": 19}, 19), ({"country": "FI"}, 25.5)):
        assert (await put("?accept_cautions=true", **moved)).is_success
        assert (await world.get("/settings"))["vat_percent"] == rate
    now = await world.get("/settings")
    assert (now["helpline"], now["language"], now["retention"]["raw_days"]) == ("0800 1", "sv", 7)
    assert (await world.get("/catalogue"))["source"].startswith("# Mine\n")


@pytest.mark.parametrize("kind", KINDS)
def test_every_key_of_a_gateway_has_words(kind):
    assert set(KINDS[kind].settings.__struct_fields__) - gateway_fields.WORDS.keys() == {"kind"}


async def test_a_refused_gateway_form_loses_no_password_and_breaks_no_live_one(world):
    admin = await Person.signed_in(world, "admin")
    form = {"kind": "steam", "name": "arena", "login": "x", "based_on": 1, "url": "nowhere"}
    for wrong, field in (({}, "password"), ({"password": "first"}, "url")):
        refused = await admin.post(GATEWAY_FORM, **form, **wrong)
        assert re.findall(r'id="(\w+)-fault"', refused.text) == [field]
    assert (await admin.post(GATEWAY_FORM, **form | {"url": world.steam_url})).status_code == 303
    assert (await admin.post(GATEWAY_FORM, **form, password="twin")).status_code == 422

    form |= {"based_on": 2, "password": "hush"}
    refused = await admin.post(f"{GATEWAY_FORM}?name=arena", **form)
    assert ("Type it again" in refused.text, "hush" in refused.text) == (True, False)
    assert world.core.settings.gateway_secret("arena", "PASSWORD") == "first"
    await admin.post(f"{GATEWAY_FORM}?name=arena", **form | {"url": world.steam_url})
    assert world.core.settings.gateway_secret("arena", "PASSWORD") == "hush"

    assert (await admin.post(f"{GATEWAY_FORM}?name=steam", based_on=2, remove=1)).status_code == 422
    await admin.confirm(f"{GATEWAY_FORM}?name=arena", based_on=2, remove=1)
    assert list(world.core.revision.catalogue.gateways) == ["steam"]


async def test_the_phones_page_shows_a_conversation_and_keeps_text_as_text(world):
    person = await Person.signed_in(world, "support")
    assert "Words to try" in (await person.get("/phone")).text
    for text in ("HORO", "sää <img src=x>"):
        await person.post("/phone", shortcode="16233", text=text)
    await person.post("/phone/push", channel="horoscope", push="Stars")
    assert "This push waits until" in (await person.get("/phone")).text
    await person.post("/phone/wait", seconds=120)
    assert (await person.post("/phone/spend", amount="lots")).status_code == 422
    page = (await person.get("/phone")).text
    assert ("would have cost 2,95" in page, "<img src=x" in page) == (True, False)
    await person.post("/phone/clear")
    assert "would have cost 0,00" in (await person.get("/phone")).text
