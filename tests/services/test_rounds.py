"""Hours, caps, rounds, results and draws."""

import asyncio
import csv
import io
from datetime import datetime, timedelta

import openpyxl
import pytest

from engine.catalogue import rounds
from engine.catalogue.faults import BadCatalogue
from engine.inbound import buying
from engine.operations.verify import verify
from engine.services import rounds as switching
from tests.console.people import Person
from tests.docs.test_recipes import RECIPES, winners_by
from tests.stories import DAY, erase, to_refund
from tests.world import NEVER_REPORTS, NO_CREDIT, START, A, B, C, milliseconds, numbers

SONG = {"shortcode": "16233", "words": ["BIISI"], "price_cents": 95, "options": ["1", "2"]}
SONG |= {"reply": "Kiitos, {option}."}
ONE = "/keywords/song/rounds/1"
NOON = datetime.fromisoformat("2026-12-17T12:00:00")  # the world's start, in Helsinki


def minutes(count):
    return timedelta(minutes=count)


async def song(world, **keys):
    await world.apply({"keywords.song": SONG | keys})


async def charged(world, text="biisi 1", msisdn=A, sent_at=None, **fields):
    world.clock.advance(0.01)
    scts = milliseconds(sent_at or world.clock.now())
    return "X-Pipe-Charge" in (await world.mo(text, msisdn, scts=scts, **fields)).headers


async def counts(world, **params):
    found = await world.get("/keywords/song/results", **params)
    return {each["option"]: each["votes"] for each in found["options"] if each["votes"]}


@pytest.mark.parametrize(
    "opens_at", [NOON + minutes(10), START + minutes(10), "2026-12-17T11:10:00+01:00"]
)
async def test_a_text_counts_by_when_it_was_sent(world, opens_at):
    await song(world, opens_at=opens_at, closes_at=NOON + minutes(20))
    assert not await charged(world)
    assert not await charged(world, sent_at=START + minutes(11))  # a clock that runs ahead
    await world.wait(900)
    assert await charged(world, dlrid="retried")
    await world.wait(900)
    early, first, last, late = (START + minutes(m) for m in (9.99, 10, 19.99, 20))
    assert [await charged(world, sent_at=at) for at in (early, first, last, late)] == [0, 1, 1, 0]
    assert await charged(world, dlrid="retried")
    assert await counts(world) == {"1": 3}


async def test_closing_by_hand_holds_on_every_node_and_through_edits(world):
    await song(world, closes_at=NOON + minutes(60))
    async with world.another_node() as other:
        assert await charged(world)
        await world.wait(60)
        sent_in_time = world.clock.now()
        await world.wait(2)
        await switching.act(other.core, "song", "close")
    assert [await charged(world), await charged(world, sent_at=sent_in_time)] == [False, True]
    await song(world, closes_at=NOON + minutes(90), reply="Kiitti, {option}.")
    await world.restart()
    assert not await charged(world)
    assert (await world.post("/trials", shortcode="16233", text="biisi 1"))["outcome"] == "closed"
    assert (await world.post("/keywords/song/open"))["is_open"]
    assert await charged(world)
    await world.wait(5400)
    assert not await charged(world)
    await world.post("/keywords/song/open")
    assert await charged(world)
    await song(world, opens_at=NOON + minutes(600))  # next show: what was opened by hand closes
    assert (await charged(world, msisdn=B), await counts(world)) == (False, {})
    assert await counts(world, round=1) == {"1": 4}


async def test_a_late_text_is_judged_by_the_hours_and_the_round_of_its_time(world):
    await song(world, opens_at=NOON, closes_at=NOON + minutes(10), max_per_subscriber=1)
    await world.wait(300)
    assert await charged(world)
    await world.wait(600)
    await song(world, opens_at=NOON + minutes(60), max_per_subscriber=1)
    in_time = START + minutes(9)
    assert [await charged(world, msisdn=n, sent_at=in_time) for n in (A, B)] == [False, True]
    await world.wait(3600)
    assert [await charged(world, "biisi 2"), await charged(world, "biisi 2")] == [True, False]
    assert (await counts(world, round=1), await counts(world)) == ({"1": 2}, {"2": 1})


async def test_the_cap_holds_for_texts_that_come_at_once_and_wrong_ones_use_none_of_it(world):
    await song(world, max_per_subscriber=2, cap_reply="Vain kaksi, {keyword}.")
    await world.text("biisi 9")
    for _ in range(6):
        world.steam.text(A, "16233", "biisi 1")
    await asyncio.gather(*(world.network.run_due() for _ in range(6)))
    assert (world.phone().paid_cents, await counts(world)) == (190, {"1": 2})
    assert world.phone().received.count("Vain kaksi, BIISI.") >= 3
    await world.post("/keywords/song/rounds")
    assert await world.text("biisi 2") == "Kiitos, 2."


async def test_what_was_paid_for_on_sending_and_not_counted_is_flagged(world):
    await song(world, shortcode="16232", price_cents=0, max_per_subscriber=1)
    for _ in range(2):
        await world.text("biisi 1", to="16232")
    await world.post("/keywords/song/close")
    await world.text("biisi 1", B, "16232")
    assert (await to_refund(world), await counts(world, billed_only=True)) == ([100, 100], {"1": 1})


async def test_frozen_results_stay_whatever_comes_later(world):
    await song(world)
    for number in (A, B, NO_CREDIT):
        await world.text("biisi 1", number)
    unreported = await world.mo("biisi 2", C)
    assert await counts(world) == {"1": 3, "2": 1}
    assert (await world.get("/keywords/song/results", billed_only=True))["awaiting_report"] == 1
    in_time = world.clock.now()
    await world.wait(5)
    await world.post(f"{ONE}/freeze")

    async def exports():
        paths = f"{ONE}/results", f"{ONE}/entries"
        return [(await world.api("GET", each, params={"format": "csv"})).text for each in paths]

    before = await exports()
    assert before[0] == "option,votes,voters,paid_votes\n1,3,3,2\n2,1,1,0\n"
    await world.report(unreported, msisdn=C)
    [charge] = (await world.get("/messages", number=A, paid="true"))["items"]
    await world.post(f"/charges/{charge['id']}/refunds", why="Asked")
    await erase(world, B)
    assert [await charged(world), await charged(world, sent_at=in_time)] == [False, False]
    await world.post(f"{ONE}/freeze")
    await song(world, options=["3", "4"])
    assert (await exports(), await counts(world, billed_only=True)) == (before, {"1": 2})
    await world.post("/keywords/song/open")
    assert (await charged(world, "biisi 3"), await counts(world)) == (True, {"3": 1})
    assert len((await world.get(f"{ONE}/entries"))["rows"]) == 4
    book = (await world.api("GET", f"{ONE}/entries", params={"format": "xlsx"})).content
    assert openpyxl.load_workbook(io.BytesIO(book))["Rows"].max_row == 5


@pytest.mark.parametrize(("entry_per", "entries"), [("person", 8), ("text", 16)])
async def test_the_manuals_program_repeats_a_draw_from_its_export(
    world, tmp_path, entry_per, entries
):
    await song(world, right_answers=["2"])
    for number in [*numbers(8), NO_CREDIT, NEVER_REPORTS]:
        for answer in "122":
            await world.text(f"biisi {answer}", number)
    order = {"winners": 5, "entry_per": entry_per}
    assert (await world.api("POST", f"{ONE}/draws", json=order)).status_code == 409
    await world.post(f"{ONE}/freeze")
    once = {"json": order, "headers": {"Idempotency-Key": "a"}}
    draw, again = [(await world.api("POST", f"{ONE}/draws", **once)).json() for _ in range(2)]
    assert (again, draw["entries"], len({w["msisdn"] for w in draw["winners"]})) == (
        draw,
        entries,
        5,
    )
    export = await world.api("GET", f"{ONE}/draws/{draw['id']}", params={"format": "csv"})
    (tmp_path / "draw.csv").write_text(export.text)
    won = [each["entry"] for each in draw["winners"]]
    assert winners_by(dict(RECIPES["votes: A competition"])["python"], tmp_path)[:5] == won
    placed = {r["place"]: int(r["entry"]) for r in csv.DictReader(io.StringIO(export.text))}
    assert ([placed[place] for place in "12345"], numbers(1)[0] in export.text) == (won, False)
    same = await world.post(f"{ONE}/draws", **order, seed=draw["seed"])
    assert (same["winners"], same["is_seed_given"]) == (draw["winners"], True)
    assert (await world.post(f"{ONE}/draws", **order))["seed"] != draw["seed"]
    await world.post("/keywords/song/rounds")
    assert (await world.api("POST", f"{ONE}/draws", json=order)).status_code == 409
    everyone = await world.post(f"{ONE}/draws", winners=99, right_answers=["1"], billed_only=False)
    assert (len(everyone["winners"]), len(await world.get(f"{ONE}/draws"))) == (10, 4)


async def test_an_answer_in_their_own_words_is_not_stored_with_the_votes(world):
    await song(world, options=[], right_answers=["Ei", "New York"], reply="Kiitos.")
    for text in ("biisi new  york!", "biisi EI", "biisi Oslo, Kotikatu 1", "biisi"):
        await world.text(text)
    assert await counts(world) == {"New York": 1, "Ei": 1, "": 1}
    assert world.phone().paid_cents == 3 * 95
    operator = await Person.signed_in(world, "operator")
    assert "New York" not in (await operator.get("/keywords/song/screen")).text
    await world.post("/keywords/song/close")
    assert "New York" in (await operator.get("/keywords/song/screen")).text


async def test_hours_and_answers_that_cannot_be_meant_are_refused(world):
    for keys, said in [
        ({"opens_at": NOON, "closes_at": START}, "later than the opening"),
        ({"opens_at": NOON.date()}, "a date and a time like"),
        ({"closes_at": "tonight"}, "a date and a time like"),
        ({"closes_at": datetime.min}, "from 2000 to 2999"),  # noqa: DTZ901
        ({"max_per_subscriber": 0}, "from 1 to 10000"),
        ({"right_answers": ["3"]}, "one of the options"),
        ({"options": [], "reply": "x", "right_answers": ["STOP"]}, "none a stop word"),
        ({"closed_reply": "{option}"}, "no placeholder"),
        ({"content_style": "steam"}, "needs a content_url"),
    ]:
        with pytest.raises(BadCatalogue, match=said):
            await song(world, **keys)
    await song(world)
    for path, status in [
        ("song/results?round=2", 404),
        ("weather/results", 422),
        ("no/rounds", 404),
    ]:
        assert (await world.api("GET", f"/keywords/{path}")).status_code == status


async def test_the_auditor_finds_what_a_broken_guard_lets_through(world, monkeypatch):
    await song(world, max_per_subscriber=1, closes_at=NOON + minutes(1))
    await world.text("biisi 1")
    await world.post(f"{ONE}/freeze")
    monkeypatch.setattr(buying, "_closed_or_capped", lambda *_: None)
    await world.wait(DAY)
    await world.text("biisi 1")
    await world.text("biisi 1", B)
    await world.rows("DELETE FROM votes WHERE message_id = (SELECT max(message_id) FROM votes)")
    world.expects_breach = True
    found = " / ".join(each.what for each in (await verify(world.core)).breaches)
    assert all(each in found for each in ("was closed", "keyword's cap", "not counted", "frozen"))


def test_whatever_came_last_says_whether_it_is_open():
    at = [START + minutes(n) for n in range(8)]
    switched = rounds.Rounds(
        rounds.Event(kind, 1, at[n])
        for kind, n in [("opened", 1), ("closed", 2), ("closed", 4), ("opened", 6)]
        for kind in [rounds.Kind(kind)]
    )
    hours = rounds.Hours(at[3], at[5])
    assert [switched.is_open(hours, each) for each in at] == [0, 1, 0, 1, 0, 0, 1, 1]


async def test_an_operator_runs_it_in_the_console(world):
    operator = await Person.signed_in(world, "operator")
    form = {"words": "BIISI", "shortcode": "16233", "price_cents": "0,95", "options": "1, <b>"}
    form |= {"reply": "Kiitos", "closes_at": "2026-12-17T12:30", "name": "song", "based_on": 1}
    assert (await operator.post("/catalogue/keywords/edit", **form)).status_code == 303
    assert "closes_at = 2026-12-17T12:30:00\n" in (await world.get("/catalogue"))["source"]
    assert (
        'value="2026-12-17T12:30"'
        in (await operator.get("/catalogue/keywords/edit?name=song")).text
    )
    await world.text("biisi 1")
    await operator.post("/keywords/song/switch", do="close")
    assert "Closed for texts" in (await operator.get("/keywords/song/screen")).text
    await operator.confirm("/keywords/song/freeze", round=1)
    draw = {"round": 1, "entry_per": "person", "right_answers": "1"}
    assert (await operator.post("/keywords/song/draw", **draw, winners="0")).status_code == 422
    await operator.post("/keywords/song/draw", **draw, winners="1")
    page = (await operator.get("/keywords/song/results")).text
    assert (A in page, "&lt;b&gt;" in page) == (True, True)
    assert "12.30" in (await operator.get("/revisions/2")).text
