import io
from datetime import date, datetime

import pytest
import xlsxwriter

from engine.errors import Refusal
from engine.files.cells import cents_in
from engine.sandbox.statement import issue
from tests.world import NEVER_REPORTS, A, B, numbers


async def upload(world, content, **params):
    return (await world.api("POST", "/statements", content=content, params=params)).json()


def counts(match):
    return {result: total["count"] for result, total in match["totals"].items() if total["count"]}


async def trade(world):
    await world.subscribe(*numbers(12))
    await world.push()
    for number in numbers(6):
        await world.text("sää", number)
        await world.text("ääni", number, "16232")


async def test_the_match_finds_exactly_the_planted_differences(world):
    await trade(world)
    statement = issue(world.network, plant=3)
    match = await upload(world, statement.text.encode("cp1252"))
    assert counts(match) == {"agreed": 18, "only_ours": 3, "only_theirs": 3, "amount_differs": 3}
    found = {(row["result"], row["gateway_id"]) for row in match["rows"]}
    assert found == {(kind, each) for kind, ids in statement.planted.items() for each in ids}
    assert await upload(world, statement.text.encode("utf-16")) == match
    assert len(await world.rows("SELECT FROM statements")) == 1


async def test_without_ids_lines_match_by_number_day_and_amount(world):
    await trade(world)
    text = issue(world.network, plant=2).text.replace("Tunniste", "Muu")
    assert counts(await upload(world, text)) == {
        "agreed": 20,
        "only_ours": 2,
        "only_theirs": 2,
        "amount_differs": 2,
    }


async def test_totals_are_matched_by_tariff(world):
    await trade(world)
    text = issue(world.network, totals=True).text
    assert "give its period" in (await upload(world, text))["detail"]
    assert counts(await upload(world, text, month="2026-12")) == {"agreed": 3}
    match = await upload(world, "Tariff\tCount\n0,95 €\t1 300\n2.00\t6\n3\t1\n", month="2026-12")
    assert [row["result"] for row in match["rows"]] == [
        "amount_differs",
        "only_ours",
        "agreed",
        "only_theirs",
    ]
    assert match["totals"]["amount_differs"] == {
        "count": 1,
        "ours_cents": 1140,
        "theirs_cents": 123500,
    }


async def test_a_workbook_with_odd_columns_is_mapped_once_and_remembered(world):
    await world.text("sää")

    def workbook(*more):
        with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "d.m.yyyy"}) as book:
            sheet = book.add_worksheet()
            rows = [
                ["Statement"],
                ["When", "A-party", "Retail"],
                [date(2026, 12, 17), int(A), 2],
                *more,
            ]
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
        return file.getvalue()

    assert "The file has: When, A-party, Retail" in (await upload(world, workbook()))["detail"]
    mapping = ["day=When", "number=A-party", "price=Retail"]
    assert counts(await upload(world, workbook(), column=mapping)) == {"agreed": 1}
    longer = workbook([datetime.fromisoformat("2026-12-18T10:00"), B, 0.95], ["Total", "", 2.95])
    assert counts(await upload(world, longer)) == {"agreed": 1, "only_theirs": 1}


async def test_what_is_ambiguous_gets_a_message_and_nothing_is_imported(world):
    text = f"date;number;price\n01/02/2026;{A};2\n17.12.2026;{A};1.234\n17.12.2026;3,58E+11;2\n"
    detail = (await upload(world, text))["detail"]
    for said in ("Row 2: 01/02/2026 could be", "Row 3: '1.234' could have", "Row 4: A spreadsheet"):
        assert said in detail
    assert await world.rows("SELECT FROM statements") == []


@pytest.mark.parametrize(
    ("written", "cents"),
    [
        ("2", 200),
        ("2,5", 250),
        ("1\xa0234,50 €", 123450),
        ("EUR 1,234.50", 123450),
        ("−0,95", -95),
        (0.95, 95),
    ],
)
def test_an_amount_is_read_as_people_write_it(written, cents):
    assert cents_in(written) == cents


@pytest.mark.parametrize("written", ["", "1,234", "0,955", "1,2,3", "two", float("nan")])
def test_what_is_no_amount_is_refused(written):
    with pytest.raises(Refusal):
        cents_in(written)


async def test_expired_charges_are_settled_from_the_statement(world):
    await world.text("sää", NEVER_REPORTS)
    await world.mo("sää", A)
    await world.wait(4 * 86400)
    match = await upload(world, issue(world.network).text)
    assert [(row["result"], row["our_state"]) for row in match["rows"]] == [
        ("only_theirs", "expired")
    ]
    path = f"/statements/{match['id']}"
    assert await world.post(f"{path}/settle") == {"billed": 1, "failed": 0}
    assert await world.post(f"{path}/settle?fail_missing=true") == {"billed": 0, "failed": 1}
    assert (counts(await world.get(path)), await world.money()) == (
        {"agreed": 1},
        {"gross": 200, "failed": 200},
    )


async def test_no_row_is_dropped_or_dated_absurdly_in_silence(world):
    text = f"service;id;number;date;price\nSummer hits;;{A};17.12.2026;2\n"
    assert counts(await upload(world, text)) == {"only_theirs": 1}
    assert "cannot be the day" in (await upload(world, text.replace("2026", "9999")))["detail"]
