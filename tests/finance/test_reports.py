import csv
import io
import itertools
from datetime import date, datetime

import openpyxl
import pytest

from billing.report_store import DIMENSIONS
from engine.files.sheets import Sheet
from engine.files.workbook import Workbook
from tests.world import CLOSED, NEVER_REPORTS, NO_CREDIT, A, B, numbers

ALL = {"from": "2024-01-01", "to": "2026-12-31"}


@pytest.fixture
async def traded(world):
    """The last second of August 2024 in Helsinki (24 %), and the first of September (25.5 %)."""
    await world.until("2024-08-31T23:57:00+03:00")
    await world.subscribe(*numbers(7), NO_CREDIT, CLOSED, NEVER_REPORTS)
    for moment in ("2024-08-31T23:59:59+03:00", "2024-09-01T00:00:00+03:00"):
        await world.until(moment)
        await world.push()
        await world.text("sää")
        await world.mo("ääni", B, "16232", op="=1+1")
    await world.wait(86400)
    return world


async def download(world, kind, form, **params):
    answer = await world.api("GET", f"/reports/{kind}", params=ALL | params | {"format": form})
    assert answer.status_code == 200, answer.text
    return answer.content


async def test_the_month_and_its_vat_rate_turn_at_midnight_in_helsinki(traded):
    report = await traded.get("/reports/billing", **ALL, group_by="month,vat")
    shown = ("month", "vat_percent", "gross_cents", "net_cents", "vat_cents", "collection_percent")
    assert [tuple(map(row.get, shown)) for row in report["rows"]] == [
        ("2024-08", 24, 965, 778, 187, 77.2),
        ("2024-09", 25.5, 965, 769, 196, 83.5),
    ]
    assert report["totals"]["failed_cents_by_reason"] == {
        "billing_error": 95,
        "subscriber_error": 190,
    }
    assert report["totals"]["expired_cents"] == 190


async def test_rows_add_up_to_the_same_totals_however_grouped(traded):
    totals = (await traded.get("/reports/billing", **ALL))["totals"]
    for grouping in [*itertools.combinations(DIMENSIONS, 2), *zip(DIMENSIONS), ()]:
        report = await traded.get("/reports/billing", **ALL, group_by=",".join(grouping))
        assert report["totals"] == totals
        for name in (name for name, value in totals.items() if type(value) is int):
            assert sum(row[name] for row in report["rows"]) == totals[name]


async def test_the_itemised_export_adds_up_and_holds_no_formula(traded):
    plain = list(csv.DictReader(io.StringIO((await download(traded, "entries", "csv")).decode())))
    assert len(plain) == (await traded.column("SELECT count(*) FROM ledger_entries"))[0]
    assert sum(int(row["gross_cents"]) for row in plain) == 1930
    assert {row["operator"] for row in plain} == {"FISRA", "'=1+1"}
    assert len((await traded.get("/reports/entries", **ALL))["rows"]) == len(plain)
    assert await traded.get("/reports/entries", month="2020-01") == {"rows": []}


@pytest.mark.parametrize("kind", ["billing", "entries"])
async def test_the_finnish_csv_has_a_bom_semicolons_and_decimal_commas(traded, kind):
    content = await download(traded, kind, "csv-fi", group_by="operator,price,vat")
    rows = list(csv.DictReader(io.StringIO(content.decode("utf-8-sig")), delimiter=";"))
    assert content.startswith(b"\xef\xbb\xbf")
    assert {"0,95", "25,5", "'=1+1"} <= {cell for row in rows for cell in row.values()}
    assert all(row.get("msisdn", "'").startswith("'") for row in rows)


async def test_the_workbook_has_real_numbers_and_dates_a_chart_and_text_as_text(traded):
    book = openpyxl.load_workbook(io.BytesIO(await download(traded, "entries", "xlsx")))
    header, *rows = book["Rows"].iter_rows()
    vote = next(row for row in rows if any(cell.value == "=1+1" for cell in row))
    cells = {
        name.value: (cell.value, cell.data_type) for name, cell in zip(header, vote, strict=True)
    }
    assert [cells[name] for name in ("day", "gross_eur", "msisdn", "operator")] == [
        (datetime.fromisoformat("2024-08-31"), "d"),
        (1, "n"),
        (B, "s"),
        ("=1+1", "s"),
    ]
    assert (book["Rows"].freeze_panes, len(book["Summary"]._charts)) == ("A2", 1)
    assert ("Gross", 19.3) in book["Summary"].values


def test_rows_past_excels_limit_go_on_further_sheets():
    book = Workbook(file := io.BytesIO(), Sheet("x", ["day"], []), rows_per_sheet=3)
    book.add([[date(2026, 1, day)] for day in range(1, 6)])
    book.close()
    assert [sheet.max_row for sheet in openpyxl.load_workbook(file).worksheets[1:]] == [3, 3, 2]


async def test_the_journal_balances_on_the_accounts_that_are_set(traded):
    await traded.apply({"accounts.revenue": "3010"})
    rows = (await traded.get("/reports/journal", month="2024-08"))["rows"]
    assert [(row["account"], row["debit_cents"], row["credit_cents"]) for row in rows] == [
        ("1700", 965, 0),
        ("3010", 0, 778),
        ("2939", 0, 187),
    ]


async def test_the_payout_follows_the_most_specific_terms_of_the_day(traded):
    shares = [
        {"since": date(2024, 1, 1), "operator": "FISRA", "percent": 50},
        {"since": date(2024, 9, 1), "price_cents": 95, "payout_cents": 40},
    ]
    await traded.apply({"revenue_shares": shares})
    report = await traded.get("/reports/payout", **ALL)
    assert [row["payout_cents"] for row in report["rows"]] == [268, None, 81, 280, None, 80]
    assert report["totals"]["gross_without_terms_cents"] == 200


async def test_subscriber_figures(traded):
    await traded.text("STOP", numbers(1)[0])
    await traded.text("HORO", A)
    await traded.push()
    shown = ("joined", "left_stop", "left_subscriber_errors", "active")
    for month, figures in (("2024-08", (10, 0, 0, 10)), ("2024-09", (1, 1, 1, 9))):
        [row] = (await traded.get("/reports/subscribers", month=month))["rows"]
        assert tuple(map(row.get, shown)) == figures
