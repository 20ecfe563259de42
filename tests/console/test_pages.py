import re

import pytest

from engine.sandbox.statement import issue
from tests.console.people import Person
from tests.world import NEVER_REPORTS, A, B, numbers

HTML = '"><img src=x onerror=alert(1)>'
WEATHER = {"words": "SÄÄ, SAA", "shortcode": "16233", "price_cents": "2,00", "reply": "Uusi"}


@pytest.mark.slow
async def test_a_subscribers_html_is_text_on_every_page(world):
    world.phones = world.steam
    await world.restart()
    await world.apply({"keywords.weather.reply": "{args}", "limits.per_month_cents": 300})
    await world.subscribe()
    await world.push(HTML)
    await world.text(f"sää {HTML}")
    await world.text("sää x", NEVER_REPORTS)
    await world.mo(HTML, A, "16232", op=HTML)
    await world.mo(HTML, HTML)
    await world.mo(HTML, B, HTML)
    await world.api("POST", "/statements", content=issue(world.network).text)
    await world.wait(20 * 86400)
    person = await Person.signed_in(world, "admin")
    days = "from=2026-12-01&to=2026-12-31"
    waiting = [
        "",
        f"/finance?{days}&by=operator",
        f"/try?shortcode=16233&text=SAA {HTML}",
        f"/phone?number={A}",
    ]
    seen, escaped = set(waiting), 0
    while waiting:
        answer = await person.get(path := waiting.pop())
        assert (answer.status_code, "<img src=x" in answer.text) == (200, False), path
        escaped += "&lt;img src=x" in answer.text
        found = {
            link.replace("&amp;", "&")
            for link in re.findall(r'href="/console((?!/static)[^"]*)"', answer.text)
        }
        waiting += found - seen
        seen |= found
    assert (len(seen) > 35, escaped > 7) == (True, True)


async def test_two_people_editing_at_once_do_not_overwrite_each_other(world):
    person = await Person.signed_in(world, "operator")
    await world.apply({"keywords.vote.reply": "Kiitos"})
    path = "/catalogue/keywords/edit?name=weather"
    assert (await person.post(path, **WEATHER, based_on=1)).status_code == 303
    answer = await person.post(path, **WEATHER | {"reply": "Minun"}, based_on=2)
    assert (answer.status_code, "Minun</textarea>" in answer.text, "<dd>Uusi" in answer.text) == (
        409,
        True,
        True,
    )
    assert [await world.text("sää"), await world.text("ääni", to="16232")] == ["Uusi", "Kiitos"]


async def test_an_edit_keeps_the_files_comments(world):
    await world.api("PUT", "/catalogue?based_on=1", content=f"# Mine\n{world.source}")
    item = await world.get("/catalogue/keywords/vote")
    await world.api(
        "PUT", "/catalogue/keywords/vote?based_on=2", json=item["values"] | {"reply": "x"}
    )
    assert (await world.get("/catalogue"))["source"].startswith("# Mine\n")
    assert (await world.get("/revisions/3"))["changes"] == ['~ keywords.vote.reply: "" -> "x"']


async def test_a_price_may_be_typed_in_several_ways(world):
    person = await Person.signed_in(world, "operator")
    for number, typed in enumerate(("2", "2,00", "2.00 €"), 1):
        form = WEATHER | {"words": f"W{number}", "price_cents": typed, "based_on": number}
        await person.post("/catalogue/keywords/edit", **form)
        assert (await world.mo(f"w{number}")).headers["X-Pipe-Charge"] == "200"


async def test_a_trial_has_no_effect(world):
    for text, outcome, cents in (
        ("sää Ii", "keyword", 200),
        ("HORO", "join", 0),
        ("x", "unknown_word", 0),
    ):
        answer = await world.post("/trials", shortcode="16233", text=text, msisdn=A)
        assert (answer["outcome"], answer["price"]["gross_cents"]) == (outcome, cents)
    assert await world.rows("SELECT FROM subscribers") == []


async def test_the_charges_behind_a_figure_add_up_to_it_over_their_pages(world):
    for number in numbers(7):
        await world.text("sää", number)
    await world.mo("sää")
    await world.post("/charges/2/refunds", why="x", cents=50)
    for state, cents in (("billed", 1350), ("pending", 200), ("refunded", 50)):
        query = {"from": "2026-12-01", "to": "2026-12-31", "only": "service=weather", "limit": 3}
        pages = [await world.get("/ledger", **query, state=state)]
        while cursor := pages[-1]["next_cursor"]:
            pages.append(await world.get("/ledger", **query, state=state, cursor=cursor))
        assert sum(item["amount_cents"] for page in pages for item in page["items"]) == cents


async def test_the_audit_log_has_changes_by_every_route_and_no_phone_number(world):
    await world.subscribe()
    await (await Person.signed_in(world, "support")).post(f"/subscribers/{A}/unsubscribe")
    await world.order()
    lines = (await world.get("/audit"))["items"]
    assert [(line["actor"], line["action"]) for line in lines[:3]] == [
        ("token tests", "push ordered"),
        ("support", "unsubscribed"),
        ("support", "signed in"),
    ]
    assert (lines[-1]["action"], A in str(lines)) == ("catalogue applied", False)
