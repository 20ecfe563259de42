"""Reviewing a push, and reading what came of it."""

import re

from engine.console.pages import pushes
from tests.console.looks import look
from tests.console.people import Person
from tests.console.test_journeys import press, sees
from tests.world import NO_CREDIT, A, B, numbers


async def test_a_push_that_reached_nobody_is_not_green_and_says_why(world):
    await world.apply({"channels.horoscope.max_per_day": 1})
    await world.subscribe()
    await world.push("First")
    person = await Person.signed_in(world, "operator")
    review = (await person.post("/pushes/new", channel="horoscope", text="Second")).text
    assert ("Nobody would get" in review, "At their cap" in review) == (True, True)
    await world.push("Second")
    result = (await person.get("/pushes/2")).text
    assert ("The cap on messages" in result, "badge good" in result) == (True, False)
    badges = re.findall(r'badge (\w*)">([\w ]+)', (await person.get("/pushes")).text)
    assert badges == [("bad", "Reached nobody"), ("good", "Finished")]


async def test_cancelling_asks_first(world):
    push, person = await world.order(), await Person.signed_in(world, "operator")
    asked = (await person.post(f"/pushes/{push}?news=the-push-is-ordered", action="cancel")).text
    assert ("cannot be resumed" in asked, "is ordered" in asked) == (True, False)
    assert await world.column("SELECT state FROM pushes") == ["scheduled"]
    await person.confirm(f"/pushes/{push}", action="cancel")
    assert await world.column("SELECT state FROM pushes") == ["cancelled"]


async def test_a_refused_push_is_explained_without_the_apis_names(world):
    person = await Person.signed_in(world, "operator")
    for wrong, said in (
        ({"price": "0,70"}, "the price must be"),
        ({"price": "-1"}, "notice bad"),
        ({"price": "9" * 400}, "notice bad"),
        ({"time": "2020-01-01T00:00"}, "within a year"),
        ({"time": "0001-01-01T00:00"}, "within a year"),
        ({"time": "soon"}, "must be like"),
        ({"channel": "gone"}, "There is no channel"),
    ):
        answer = await person.post("/pushes/new", **{"channel": "horoscope", "text": "Hi"} | wrong)
        assert (answer.is_client_error, said in answer.text) == (True, True), wrong
        assert not re.search("price_cents|send_at", answer.text)


async def test_back_reload_and_send_charges_nobody_again(world, browse, monkeypatch):
    monkeypatch.setattr(pushes, "_JUDGED_AT_ONCE", 4)
    await world.subscribe(A, B, NO_CREDIT, *numbers(6))
    page = await browse("operator")
    await page.goto("/console/pushes/new")
    await page.get_by_label("Text").fill("Hello")
    await press(page, "Review")
    await page.get_by_text("8,55 €", exact=True).wait_for()  # no longer "about"
    await page.get_by_role("button", name="Send").dblclick()
    await sees(page, "The push is ordered")
    await world.settle()
    await sees(page, "The phone bill could not be charged")
    assert await look(page, "push") == []

    await page.evaluate("history.back()")
    await page.wait_for_timeout(500)
    await page.reload()
    await sees(page, "This text has just gone")
    await press(page, "Send it all the same")
    assert await look(page, "review of a repeat") == []
    assert len(await world.rows("SELECT FROM pushes")) == 1
    await page.get_by_label("I mean to send it a second time").check()
    await press(page, "Send it all the same")
    await sees(page, "Push 2 to horoscope")


async def test_a_repeat_or_a_false_price_is_noticed_as_the_phone_would_read_it(world):
    await world.push("Horo {price}, {terms}")
    for text, said in [
        ("Horo 0,95 €, 0,95 €/viesti", "has the same text"),
        ("Tämä viesti on ilmainen!", "says that it is free"),
        ("A free message for you", "says that it is free"),
        ("Viides päivä, vain 0,50 €", "It says 0,50 €"),
        ("Bara 2 € idag", "It says 2,00 €"),
        ("Hei {nimi}", "{nimi} is no placeholder"),
        ("Pääsy museoon on ilmainen, kahvi vain 1,20 €. {1}", None),
    ]:
        warning = (await world.post("/channels/horoscope/pushes/preview", text=text))["warning"]
        assert said in warning if said else warning is None, (text, warning)


async def test_pages_that_send_say_when_all_sending_is_paused(world):
    await world.subscribe()
    await world.post("/sending/pause")
    operator, push_id = await Person.signed_in(world, "operator"), await world.push("Vain {price}")
    review = await operator.post("/pushes/new", channel="horoscope", text="Toinen")
    pages = [review, await operator.get("/inbox"), await operator.get(f"/pushes/{push_id}")]
    assert all("All sending is paused" in each.text for each in pages)
    assert "Vain 0,95 €" in pages[-1].text
