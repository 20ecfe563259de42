import io
from datetime import date

import pytest
import xlsxwriter

from engine.sandbox import rehearsal
from tests.world import A, B, C

ROWS = [
    ["Tilaajat, syksy 2026"],
    [],
    ["Puhelinnumero", "Päivämäärä", "Lähde", "Hinta"],
    ["040 111 1111", "1.12.2026", "Lomake, sivu ä", "0,95 €"],
    [],
    ["+358 40 222 2222", "2026-12-02", "Lomake", "0.50"],
    ["00358403333333", "30/11/2026", "Lomake", "0,95"],
]
GIVEN = {
    "consented_on": "2026-01-01",
    "source": "Form",
    "price_cents": 95,
    "vendor_registered": True,
}


def as_csv(encoding, delimiter):
    quoted = ([f'"{cell}"' if delimiter in cell else cell for cell in row] for row in ROWS)
    return "\r\n".join(map(delimiter.join, quoted)).encode(encoding)


def as_xlsx():
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "d.m.yyyy"}) as book:
        sheet = book.add_worksheet()
        for index, row in enumerate(
            [*ROWS[:-1], [358403333333, date(2026, 11, 30), "Lomake", 0.95]]
        ):
            sheet.write_row(index, 1, row)
    return file.getvalue()


async def upload(world, content, **params):
    return (
        await world.api("POST", "/channels/horoscope/imports", content=content, params=params)
    ).json()


@pytest.mark.parametrize(
    "content",
    [
        as_csv("utf-8", ","),
        as_csv("utf-8-sig", ";"),
        as_csv("utf-16", "\t"),
        as_csv("cp1252", ";"),
        as_xlsx(),
    ],
    ids=["utf-8", "bom", "utf-16", "cp1252", "xlsx"],
)
async def test_a_list_is_taken_as_people_save_it(world, content):
    result = await upload(world, content, vendor_registered=True)
    assert (result["added"], result["refused"]) == (3, [])
    evidence = "SELECT row_number, consented_on, source FROM imported_consents ORDER BY 1 LIMIT 1"
    assert await world.rows(evidence) == [(4, date(2026, 12, 1), "Lomake, sivu ä")]
    await rehearsal.register_subscribers(world.steam, world.core)
    await world.push()
    assert world.sends == []
    await world.wait(90)
    assert [world.phone(number).paid_cents for number in (A, B, C)] == [95, 50, 95]
    assert (await upload(world, content, vendor_registered=True))["already_there"] == 3


async def test_refused_rows_are_listed_and_a_dry_run_changes_nothing(world):
    await world.text("STOP", B)
    await world.api("POST", "/imports/blocks", content=b"040 333 3333\n")
    lines = ["number,date", A, B, C, "3,58401E+11", "401234567", "n/a", A, "0407777777,01/02/2026"]
    lines.append("0408888888,2099-01-01")
    for dry_run in (True, False):
        result = await upload(world, "\n".join(lines), dry_run=dry_run, **GIVEN)
        said = [
            "STOP",
            "block list",
            "3,58401E+11",
            "401234567",
            "not a phone",
            "row 2",
            "day first",
            "future",
        ]
        assert [each["row"] for each in result["refused"]] == list(range(3, 11))
        assert all(
            text in each["reason"] for text, each in zip(said, result["refused"], strict=True)
        )
        assert (result["added"], len(await world.rows("SELECT FROM subscriptions"))) == (
            1,
            1 - dry_run,
        )


@pytest.mark.parametrize("missing", GIVEN)
async def test_an_import_needs_its_evidence(world, missing):
    result = await upload(
        world, A, **{key: value for key, value in GIVEN.items() if key != missing}
    )
    assert (result["status"], missing in result["detail"]) == (422, True)
    assert "--" not in result["detail"]


async def test_a_split_price_or_a_second_sheet_is_not_passed_over(world):
    result = await upload(world, f"number,price\n{A},0,95\n", **GIVEN)
    assert "decimal comma" in result["refused"][0]["reason"]
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        for number in (A, B):
            book.add_worksheet().write_column(0, 0, ["number", number])
    assert "several sheets" in (await upload(world, file.getvalue(), **GIVEN))["detail"]
