"""What version 1 stored opens whole, and its unfinished business can be finished."""

import hashlib
import json

import pytest

from engine.database.migrate import migration_files
from engine.operations.archive import Reader
from engine.services import revisions
from tests.command import Piippu
from tests.console.people import Person
from tests.releases import sample
from tests.releases.conftest import VERSION_1
from tests.world import A, edited

pytestmark = pytest.mark.slow


def test_its_migrations_have_not_been_edited():
    with (VERSION_1 / "piippu.backup").open("rb") as file:
        released = Reader(file).header.migrations
    digests = [hashlib.sha256(path.read_bytes()).hexdigest() for path in migration_files()[:5]]
    assert digests == [released[number] for number in range(1, 6)]


async def test_its_backup_gives_the_same_books(upgraded):
    assert await sample.books(upgraded) == json.loads((VERSION_1 / "books.json").read_bytes())
    person = await Person.arrive(upgraded)
    assert (await person.post("/sign-in", name="admin", password=sample.PASSWORD)).is_redirect


async def test_its_open_questions_and_awaited_reports_are_still_answered(upgraded):
    world = upgraded
    await world.wait(5)
    for text, number in (("OK", sample.ASKED), ("OK", sample.RENEWING)):
        await world.mo(text, number)
    assert await world.state(sample.ASKED, "news") == "activating"
    assert await world.state(sample.RENEWING, "tips") == "activating"
    bought = await world.mo("LAHJA OK", sample.BUYING)
    assert (bought.text, bought.headers["X-Pipe-Charge"]) == ("Koodisi: B-2", "300")

    before = await world.money()
    [reference] = await world.column(
        "SELECT DISTINCT reference FROM messages WHERE state = 'sent' AND kind = 'push'"
    )
    await world.report(world.core.report_url("steam", reference), msisdn=A)
    assert (await world.money())["gross"] == before["gross"] + 95


def test_the_command_restores_and_verifies_it(tmp_path, empty_database_url):
    piippu = Piippu(tmp_path, PIIPPU_DATABASE_URL=empty_database_url)
    assert "Restored" in piippu.run("restore", VERSION_1 / "piippu.backup")
    assert piippu.run("verify").count("holds") == 5


async def test_the_requests_to_leave_that_it_did_not_hear_are_first_in_the_inbox(upgraded):
    items = (await upgraded.get("/inbox"))["items"]
    assert [(i["text"], i["asks_to_leave"], i["billed_after_cents"]) for i in items] == [
        ("HORO lopetus", True, 95),
        ("Hei, lopeta tilaus kiitos", True, 0),
        ("Mikä tämä on?", False, 0),
    ]
    await upgraded.post(f"/inbox/{items[0]['id']}/handled?unsubscribe=true")
    flagged = (await upgraded.get("/charges", which="to-refund"))["rows"]
    assert [row["charge_id"] for row in flagged] == items[0]["billed_after_charge_ids"]
    assert await upgraded.state(sample.REJOINED) == "ended"


async def test_its_list_does_not_bring_back_the_number_that_it_erased(upgraded):
    path = "/channels/horoscope/imports?vendor_registered=true"
    result = (await upgraded.api("POST", path, content=sample.LIST)).json()
    assert (result["added"], result["already_there"]) == (0, 1)
    assert "erased" in result["refused"][0]["reason"]


async def test_the_month_that_it_closed_keeps_its_journal_and_payout(upgraded):
    released = json.loads((VERSION_1 / "books.json").read_bytes())
    source = await revisions.export(upgraded.core)
    changes = {"revenue_shares": None, "accounts.revenue": "3999"}
    draft = revisions.check(edited(source, changes).encode(), upgraded.core.settings)
    await revisions.apply(upgraded.core, draft)
    for kind in ("journal", "payout"):
        path = f"/reports/{kind}?from=2026-11-01&to=2026-11-30&format=csv"
        assert (await upgraded.api("GET", path)).text == released[path]
    assert "3999" in (await upgraded.api("GET", "/reports/journal?month=2026-12")).text
