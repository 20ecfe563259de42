"""Retention, revenue and reasons for leaving, by month of joining and by word."""

from engine.finance import insights
from engine.services import kept
from tests.console.people import Person
from tests.stories import DAY, block, erase, import_list, on_horoscope
from tests.world import A, B, C

D, E = "358404444444", "358405555555"


async def test_the_figures_are_those_of_the_phone_bills(world):
    await world.apply(on_horoscope(words=["HORO", "HORO TV", "TÄHDET", "RADIO"]))
    await world.subscribe(A, word="horo tv")
    await world.subscribe(B, C, word="tähdet Leo")
    await world.text("horo mikä tämä on", E)  # asked, and never confirmed
    await world.push()
    await world.text("sää")
    await world.text("TÄHDET")  # from a subscriber, so it changes nothing
    await world.wait(20 * DAY)
    await world.text("STOP", B)
    await import_list(world, D, day="5.1.2027")
    await world.wait(20 * DAY)
    await world.push()
    charge = (await world.get("/messages", number=C, paid="true"))["items"][0]
    await world.post(f"/charges/{charge['id']}/refunds", why="Asked", cents=45)
    await block(world, C)
    await erase(world, C)

    found = await world.get("/channels/horoscope/insights")
    paid = sum(world.phone(each).paid_cents for each in (A, B, C, D)) - 200 - 45
    assert list(found["worth"].values()) == [4, 2, paid, round(paid / 4)]
    cohorts = [(c["month"], *c["worth"].values(), *c["retention"][:2]) for c in found["cohorts"]]
    assert cohorts == [
        ("2026-12", 3, 1, 430, 143, 66.7, None),
        ("2027-01", 1, 1, 95, 95, None, None),
    ]
    words = [(w["word"], w["worth"]["joined"], w["worth"]["revenue_cents"]) for w in found["words"]]
    assert words == [
        ("TÄHDET", 2, 240),
        ("", 1, 95),
        ("HORO TV", 1, 190),
        ("HORO", 0, 0),
        ("RADIO", 0, 0),
    ]
    assert [list(each.values()) for each in found["leaving"]] == [
        ["blocked", 1, 50],
        ["stop", 1, 50],
    ]
    report = await world.api(
        "GET", "/reports/leaving", params={"month": "2026-12", "format": "csv"}
    )
    assert report.text.splitlines()[1:] == ["horoscope,blocked,1,50.0", "horoscope,stop,1,50.0"]
    [january] = (await world.get("/channels/horoscope/insights/retention", month="2027-01"))["rows"]
    assert (january["joined"], january["stayed_1_percent"]) == (1, None)
    page = await (await Person.signed_in(world, "operator")).get("/channels/horoscope/insights")
    assert "HORO TV" in page.text


async def test_a_subscription_from_version_1_gets_its_word_from_its_text(world):
    await world.subscribe(word="horo!")
    await world.rows("UPDATE subscriptions SET word = NULL")
    [word] = (await world.get("/channels/horoscope/insights"))["words"]
    assert (word["word"], word["worth"]["joined"]) == ("HORO", 1)


async def test_slow_figures_are_kept_and_renewed(world, monkeypatch):
    monkeypatch.setattr(kept, "_SLOW_SECONDS", 0)
    monkeypatch.setattr(kept, "_MANY", 1)
    await world.subscribe()
    await insights.of_channel(world.core, "horoscope")
    await world.text("HORO", B)
    before = await insights.of_channel(world.core, "horoscope")
    await world.wait(3600)
    after = await insights.of_channel(world.core, "horoscope")
    assert (before.is_kept, before.worth.joined, after.worth.joined) == (True, 1, 2)
