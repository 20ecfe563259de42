"""Where a form looks like a slip, the console asks first."""

import re

from tests.console.people import Person
from tests.console.test_journeys import follow, press, sees
from tests.world import A


def accepting(answer):
    name, value = re.search(r'name="(accepted\w*)" value="(\w+)"', answer.text).groups()
    return {name: value}


async def test_an_operator_is_asked_about_a_stale_welcome_and_a_repeated_push(world, browse):
    await world.subscribe()
    await world.push("Hello")
    page = await browse("operator")
    await page.goto("/console/catalogue/channels/edit?name=horoscope")
    await page.get_by_label("Price", exact=True).fill("3,00")
    for _ in range(2):  # Enter does not accept
        await page.get_by_label("Price", exact=True).press("Enter")
        await sees(page, "It says 0,95 €, but the price is 3,00 €")
    await page.wait_for_load_state()
    assert world.core.revision.number == 1
    await press(page, "Save all the same")
    await sees(page, "Saved, and live")

    await page.goto("/console/pushes/new")
    await page.get_by_label("Text").fill("Hello")
    await press(page, "Review")
    await sees(page, "subscribers pay for it twice")
    await press(page, "Send it all the same")
    await sees(page, "The push is ordered")

    await world.text("Tämä on lapseni puhelin")
    await follow(page, "Inbox")
    await press(page, "Unsubscribe")
    await sees(page, "Nothing waits")
    assert await world.state() == "ended"


async def test_a_form_from_before_the_first_push_does_not_send_it_again(world):
    person, order = (
        await Person.signed_in(world, "operator"),
        {"channel": "horoscope", "text": "Hi"},
    )
    assert (await person.post("/pushes/new", **order, key="one")).status_code == 303
    assert (await person.post("/pushes/new", **order, key="one")).status_code == 303
    assert "pay for it twice" in (await person.post("/pushes/new", **order, key="two")).text
    assert len(await world.rows("SELECT FROM pushes")) == 1


async def test_rolling_back_to_a_caution_and_erasing_a_creditor_ask_first(world):
    await world.apply({"channels.horoscope.confirm": True})
    await world.text("STOP", to="16232")
    person = await Person.signed_in(world, "admin")
    for path, form, said in (
        ("/revisions/1", {"based_on": 2}, "only after an OK"),
        (f"/subscribers/{A}/erase", {"sure": "on"}, "owed a refund"),
    ):
        asked = await person.post(path, **form)
        assert (asked.status_code, said in asked.text) == (409, True)
        assert (await person.post(path, **form, accepted="yes")).status_code == 409
        assert (await person.post(path, **form, **accepting(asked))).status_code == 303
    assert world.core.revision.number == 3
    assert await world.column("SELECT msisdn FROM subscribers") == [None]
