"""Files as they come through the API and the console, and the process that reads them."""

import asyncio
import io
import os
import signal
import time

import pytest
import xlsxwriter

from engine.errors import Refusal, Throttled
from engine.files import child, isolation
from engine.files.summary import FileSummary, Outcome
from engine.files.tables import MAX_ROWS
from engine.finance import long_match
from engine.imports import lists
from engine.records import running_imports
from tests.console.people import Person
from tests.files.reading import workbook
from tests.world import A, B, numbers

LIST = "/channels/horoscope/imports"
GIVEN = {"consented_on": "2026-01-01", "source": "Form", "vendor_registered": True}


async def upload(world, path, content, **params):
    return (await world.api("POST", path, content=content, params=params)).json()


async def test_a_column_that_may_matter_stops_everything_until_it_is_mapped_once(world):
    content = f"Numero;Kampanjahinta\n{A};0,50\n"
    stopped = await upload(world, LIST, content, price_cents=95, **GIVEN)
    assert (stopped["status"], stopped["file"]["questions"][0]["subject"]) == (422, "Kampanjahinta")
    mapped = GIVEN | {"column": "price=Kampanjahinta"}
    tried = await upload(world, LIST, content, dry_run=True, **mapped)
    assert (tried["file"]["preview"][0]["price"], tried["file"]["sum_cents"]) == ("0,50 €", 50)
    assert await world.rows("SELECT FROM subscriptions UNION SELECT FROM file_lessons") == []
    assert (await upload(world, LIST, content, **mapped))["added"] == 1
    assert (await upload(world, LIST, content.replace(A, B), price_cents=95, **GIVEN))["added"] == 1
    assert await world.column("SELECT price_cents FROM subscriptions") == [50, 50]


async def test_a_statements_payouts_and_fees_are_stored_but_not_by_a_dry_run(world):
    content = workbook(
        A="Selite;Hinta;Kpl;Summa;Tilitys|Sää;2,00;4;8,00;4,40|Kuukausimaksu;;;;-1,00",
        B="Selite;Maa;Hinta;Kpl;Summa;Tilitys|Sää;FI;2,00;1;2,00;1,10|Hyvitykset;;;;-6,00;-3,30",
    )
    tried = await upload(world, "/statements", content, month="2026-11", dry_run=True)
    assert (tried["id"], tried["file"]["sum_cents"], tried["payout_cents"]) == (None, 400, 220)
    assert await world.rows("SELECT FROM statements") == []
    match = await upload(world, "/statements", content, month="2026-11")
    assert match["totals"]["only_theirs"]["theirs_cents"] == 400
    lines = "SELECT amount_cents, payout_cents FROM statement_lines ORDER BY row_number"
    assert await world.rows(lines) == [(800, 440), (200, 110), (-600, -330)]
    assert await world.rows("SELECT * FROM statement_fees") == [
        (match["id"], 3, "Kuukausimaksu", 100)
    ]


async def test_the_consoles_form_maps_a_column_and_shows_headings_as_text(world):
    person = await Person.signed_in(world, "finance")
    files = {"file": ("s.csv", b"<b>Retail</b>;Kpl\n2,00;4\n")}

    async def send(**fields):
        form = {"csrf": person.csrf, "month": "2026-11", **fields}
        return await person.http.post("/console/finance/statements", data=form, files=files)

    asked = await send(step="check")
    assert (asked.status_code, "<b>Retail" in asked.text) == (422, False)
    assert 'name="column:&lt;b&gt;Retail&lt;/b&gt;"' in asked.text
    assert "8,00" in (await send(step="check", **{"column:<b>Retail</b>": "price"})).text
    stale = await send(step="check", chosen_for="old.csv", **{"column:<b>Retail</b>": "price"})
    assert stale.status_code == 422
    assert (await send(price="<b>Retail</b>")).headers["Location"].endswith("/statements/1")


async def test_a_long_import_shows_its_progress_to_whoever_started_it(world, monkeypatch):
    monkeypatch.setattr(running_imports, "_EVERY_SECONDS", 0)
    batches, seen = lists.ListImport.batches, []

    async def watched(run):
        async for batch in batches(run):
            seen.append(await world.get("/running-imports"))
            assert await running_imports.started_by(world.core, "someone else") == []
            yield batch

    monkeypatch.setattr(lists.ListImport, "batches", watched)
    content = "\n".join([*numbers(1500), numbers(1)[0]])
    result = await upload(world, "/imports/blocks", content, dry_run=True)
    assert (result["added"], result["already_there"]) == (1500, 1)
    assert seen == [[], [{"kind": "blocks", "stage": "checking", "done": 1000, "total": 1501}]]
    assert await world.get("/running-imports") == []


def heavy_workbook(fill):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["number", A])
        fill(sheet)
    return file.getvalue()


@pytest.mark.slow
async def test_a_file_too_heavy_to_read_is_refused_and_the_node_goes_on(world):
    for fill in (
        lambda sheet: sheet.write("Z1048576", "x"),
        lambda sheet: sheet.write("XFD1048576", "x"),
        lambda sheet: sheet.write_column(2, 1, ["x" * 30_000] * 150_000),
    ):
        answer = await upload(world, "/imports/blocks", heavy_workbook(fill))
        assert (answer["status"], "too much memory" in answer["detail"]) == (422, True)
    too_long = await upload(world, "/imports/blocks", f"{A}\n" * (MAX_ROWS + 1))
    assert "more than 2000000 rows" in too_long["detail"]
    await world.text("sää")
    assert await world.money() == {"gross": 200}


@pytest.mark.slow
async def test_a_long_match_is_made_apart_from_the_node_and_is_the_same(world, monkeypatch):
    await world.text("sää")
    content = f"number;date;price\n{A};17.12.2026;2,00\n{B};17.12.2026;2,00\n"
    in_the_node = await upload(world, "/statements", content)
    monkeypatch.setattr(long_match, "LONG_FROM_ROWS", 2)
    monkeypatch.delattr(long_match.statements, "matched")
    assert await upload(world, "/statements", content) == in_the_node
    sheet = await long_match.first_rows(world.core, in_the_node["id"])
    assert (sheet.about["totals"], len(sheet.rows)) == (in_the_node["totals"], 1)


def tell_of_the_process(file, sink):
    sink.add([str(os.getpid()), *os.environ])
    return Outcome(summary=FileSummary())


def never_end(file, sink):
    time.sleep(600)


def die(file, sink):
    os.kill(os.getpid(), signal.SIGKILL)


async def read(reading):
    async def no_progress(done, total):
        pass

    large = b"x" * (isolation.SMALL_BYTES + 1)
    async with isolation.read_isolated(large, reading, Outcome, no_progress) as result:
        return list(result.batches(list))


@pytest.mark.slow
async def test_a_file_is_read_in_another_process_that_has_none_of_our_secrets(monkeypatch):
    monkeypatch.setenv("PIIPPU_GATEWAY_STEAM_PASSWORD", "secret")
    [[[process_id, *variables]]] = await read(tell_of_the_process)
    assert int(process_id) != os.getpid()
    assert [name for name in variables if name.startswith("PIIPPU")] == []
    with pytest.raises(Refusal, match="too much memory"):
        await read(die)


async def test_a_reading_has_a_time_limit_and_only_a_few_may_wait(monkeypatch):
    monkeypatch.setattr(child, "MOST_SECONDS", 0.05)
    monkeypatch.setattr(isolation, "MOST_WAITING", 1)
    errors = await asyncio.gather(*(read(never_end) for _ in range(3)), return_exceptions=True)
    assert [type(each) for each in errors] == [Refusal, Refusal, Throttled]
    assert "was not read in" in str(errors[0])
