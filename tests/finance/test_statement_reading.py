import hashlib
from datetime import date

import pytest

from billing.settlement import BookedCharge, Line, Verdict, match, verdict
from engine.finance import statement_reading
from engine.finance.periods import parse_month
from tests.files.reading import HOME, A, B, statement, workbook

TARIFFS = "Selite;Hinta;Kpl;Summa|Sää;2,00;4;8,00|Horo;1,00;3;3,00"
ITEMS = f"Aika;Numero;Operaattori;Hinta|3.11.2026;{A};Elisa;2,00|4.11.2026;{B};Telia;1,00"
SHARES = "Hinta;Kpl;Summa;Tilitys|2,00;40;80,00;44,00|1,00;30;30,00;16,00"


def cents(result):
    assert result.summary.sum_cents == sum(line.amount_cents for line in result.taken)
    return result.summary.sum_cents


@pytest.mark.parametrize(
    ("content", "sum_cents"),
    [
        (
            "Hinta;Operaattori;Kpl;Summa|2,00;Elisa;4;8,00|;Telia;300;600,00|Yhteensä;;304;608,00",
            60800,
        ),
        ("Hinta;Operaattori;Kpl|2,00;Elisa;4|;Telia;300|Yhteensä;;304", 60800),
        ("Hinta;Operaattori;Kpl;Summa|2,00;Elisa;4;8,00|;Telia;4;8,00", 1600),
        ("Selite;Hinta;Kpl;Summa|Sää;2,00;4;8,00|Hyvitykset;;;-6,00", 200),
        ("Hinta;Kpl;Summa|2,00;4;8,00|Refunds;;(6,00)|Total;;2,00", 200),
        (f"{TARIFFS}|Kreditering;2,00;-1;-2,00|Totalt;;6;9,00", 900),
        (f"{TARIFFS}|;;;-1,00", 1000),
        (f"{SHARES}|Maksetaan;;;60,00", 11_000),
        (f"{SHARES}|Kuukausimaksu;;;-50,00|Maksetaan;;;10,00", 11_000),
        (f"{SHARES}|Kuukausimaksu;;;-50,00|ALV 25,5 %;;;2,55|Att utbetala;;;12,55", 11_000),
        (f"{SHARES}|Payable incl. VAT;;;75,30", 11_000),
        (f"{SHARES}|Provisio;;-27,65;|Tilitettävä;;;60,00", 11_000),
        (workbook(Kansi="Tilitys|Lyhytnumero;16233|Laskun numero;1042", A=TARIFFS), 1100),
        (f"{ITEMS}|Hyvitys;;;-1,00|Yhteensä;;;2,00", 200),
        ("service,price,count,amount|A,2.00,4,8.00|B,1.00,1,1.00|Total,3.00,5,9.00", 900),
        ("service,price,count,amount|A,2.00,4,8.00|Total,2.00,4,8.00", 800),
        ("service,price,count,amount|A,2.00,4,8.00|Total Fitness,1.00,1,1.00", 900),
        ("service,price,count|Total Fitness,2.00,4|Total Fitness,1.00,4", 1200),
        ("service,price,count|A,2.00,4|A,2.00,1|Total A,2.00,5|B,1.00,1|B total,1.00,1", 1100),
        ("ID;Palvelu;Hinta;Kpl|101;Sää;2,00;4", 800),
        (f"Numero;Päivä;Hinta;Kpl|{A};3.11.2026;2,00;3", 600),
        ("Message ID;Price;Messages;Amount|m1;2,00;2;2,00", 200),
        ('Price,Count|2.00,"1,300"|1.00,"4,000"', 660_000),
        ("Hinta;Kpl;Summa|2;4,000;8|2;4.000;8000", 800_800),
        ("Price;Count;Amount|2;650;1,300|0.5;1;0.50", 130_050),
        ("Teenus;Hind;Kogus;Summa|Ilm;2,00;4;8,00|Kokku;;4;8,00", 800),
        ("Tjänst;Pris;Antal;Belopp|Väder;2,00;4;8,00|Summa;;4;8,00", 800),
        ("Numero;Päivä;Hinta;Kpl|16233;3.11.2026;2,00;4", 800),
        ("Palvelu;Kpl;Summa|Sää;4;8,00", 800),
        (f"{TARIFFS}|;;7;11,00", 1100),
        (
            f"{TARIFFS}|Elisa yhteensä;;7;11,00|Sää;2,00;1;2,00|Subtotal;2;1;2|Yht.;;8;13",
            1300,
        ),
        ("Selite;Hinta;Kpl;Summa|Yhteensä;;7;11,00|Sää;2,00;4;8,00|Horo;1,00;3;3,00", 1100),
        (f"Yhteensä:;11,00 €||{TARIFFS}", 1100),
        (f"{TARIFFS}|Yhteensä 11,00 €", 1100),
        (f"{TARIFFS}|Veroton yhteensä;;;8,76|ALV 25,5 %;;;2,24|Yhteensä sis. alv;;;11,00", 1100),
        (f"{TARIFFS}|Provisio 30 %;;;-3,30|Yhteensä;;;7,70", 1100),
        (f"{TARIFFS}|Hinnat sisältävät alv:n|Sivu 1/1", 1100),
        (f"{ITEMS}|5.11.2026;{A};Elisa;2,00|Elisa yhteensä;;;4,00|;;Telia;1,00|Total;3;;5,00", 500),
        (f"{ITEMS}|Yhteensä;{B};;1,00".replace("|4.11", f"|Yhteensä;{A};;2,00|4.11"), 300),
        ("id;price|m1;2,00|m2;0,00|Total;2,00|Printed on 1.12.2026", 200),
        (f"id;number;price|m1;{A[:-4]}xxxx;2,00", 200),
        (
            workbook(A=TARIFFS, B="Selite;Maa;Hinta;Kpl;Summa|Sää;FI;2,00;1;2,00|Total;;;8;13,00"),
            1300,
        ),
        (workbook(Kansi="Tilitys|Yhteensä;11,00 €", A=TARIFFS), 1100),
        (workbook(Kooste="Hinta;Kpl|2,00;1|1,00;1|Yhteensä;2", Rivit=ITEMS), 300),
        (workbook(Kooste="Palvelu;€|Sää;2,00|Horo;1,00|Yhteensä;3,00", Rivit=ITEMS), 300),
        (workbook(hidden=["Lokakuu"], Lokakuu=TARIFFS, Marraskuu=ITEMS), 300),
        (
            workbook(A=[["Hinta", "Kpl", "Summa"], [0.95, 3, 0.95 * 3], ["Total", 3, "=SUM(C2)"]]),
            285,
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_all_of_the_money_is_read_and_none_of_it_twice(content, sum_cents):
    assert cents(statement(content)) == sum_cents


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (f"{TARIFFS}|Yhteensä;;7;12,00", "as 12,00 €, but the rows that were read come to 11,00 €"),
        (f"{TARIFFS}|Yhteensä;;8;11,00", "total count as 8"),
        (f"{TARIFFS}|Yhteensä;;4;8,00", "as 8,00 €"),
        (f"{ITEMS}|Yhteensä;;;1 008,00 €", "as 1008,00 €"),
        (f"{TARIFFS}|Muut;;;5,00", "cannot tell"),
        ("Hinta;Kuka;Kpl;Summa|2,00;;7;14,00|;Elisa;4;8,00|;Telia;3;6,00", "their subtotal"),
        (f"{TARIFFS}||Operaattori;Kpl;Summa|Elisa;7;11,00", "cannot tell"),
        ("Hinta;Kpl|2,00;4|1,00;3|3,00;7", "cannot tell"),
        ("id;price|1;2,00|2;2,00|Kaikki;4,00", "cannot tell"),
        ("Price;Count;Delivered|2,00;10;8", "the count that was billed"),
        ("service,price,count|A,2.00,4|Total Fitness,1.00,4", "cannot tell"),
        ("Hinta;Kpl|200;4", "a hundred times"),
        (f"{TARIFFS}|Net Radio;;;5,00", "cannot tell"),
        (f"{TARIFFS}|Lokakuun tilitys, korjaus;;;5,00", "cannot tell"),
        (f"{TARIFFS}|Korjaus 5,00 €", "cannot tell"),
        ("id;price|m1;2,00|m2", "neither a price nor an amount"),
        (f"{TARIFFS}|Hyvitykset;;;6,00", "cannot tell"),
        (f"{TARIFFS}|Gesamt;;7;11,00", "cannot tell"),
        (f"{TARIFFS}|Gesamt;3,00;7;11,00", "cannot tell"),
        (f"{TARIFFS}|;;8;8,00", "cannot tell"),
        (f"{ITEMS}|5.11.2026;;Elisa;2,00", "cannot tell"),
        (f"{ITEMS}|Korjaus;;5,00 €;", "cannot tell"),
        (f"Edellinen kuu;5,00|{TARIFFS}", "cannot tell"),
        (f"{ITEMS}|5.11.2026;{A};Elisa;", "neither a price nor an amount"),
        (f"{TARIFFS}|Visa;2,00 kr;1;2,00 kr", "not an amount in euros"),
        (f"date,number,price|3.11.2026,{A},2,50", "more cells than the header"),
        (f"date;number;price|2026-11;{A};2,00", "is a month"),
        (f"date;number;price|11/3/2026;{A};2,00", "--date-order"),
        ("Hinta;Kpl;Summa|2;650;1,300", "--decimal-mark"),
        ("Hinta;Kpl;Valuutta|2,00;4;SEK", "another currency"),
        ("Hinta;Kpl;Summa;Hyvitetty|2,00;4;8,00;2,00", "given back"),
        ("id;price;Laskutettu|m1;2,00;ei", "a status"),
        (workbook(A=TARIFFS, B=TARIFFS), "a copy"),
        (workbook(A=TARIFFS, Kulut="Kulu;Euroa|Lyhytnumero;20"), "cannot tell"),
        (workbook(A=TARIFFS, B="Selite;Summa|Kuukausimaksu;49,90|Lyhytnumero;20"), "cannot tell"),
        (f"{TARIFFS}||Selite;Summa|Lyhytnumero;20", "cannot tell"),
        (f"Palvelumaksu;16233;50|{TARIFFS}", "several numbers"),
        (f"Korjaus 5 €|{TARIFFS}", "cannot tell"),
        (f"{SHARES}|Viestimaksu 0,02 €/kpl;70;1,40;", "cannot tell"),
        (f"{TARIFFS}|Transaktionsavgift;0,02;7;0,14", "cannot tell"),
        ("Hinta;Kpl;Summa;Kulut|2,00;4;8,00;0,08", "a fee"),
        (f"{SHARES}|Kuukausimaksu;;;-20,00|Maksetaan;;;10,00", "to be paid as 10,00 €, but"),
        (f"{SHARES}|Komissio;;;-10,00|Maksetaan;;;50,00", "less the fees comes to 60,00 €"),
        (f"{SHARES}|Maksettava yhteensä;;;6,00", "to be paid as 6,00 €"),
        (f"To be paid 66,00 €|{SHARES}", "to be paid as 66,00 €"),
        (workbook(Kooste="Hinta;Kpl|2,00;9", Rivit=ITEMS), "totals of 18,00 €"),
        (workbook(A=TARIFFS, B="Visa;2,00;1;2,00"), "sheet 'B'"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_does_not_add_up_or_is_unclear_stops_the_import(content, said):
    assert said in statement(content).asked


@pytest.mark.parametrize(
    ("meaning", "sum_cents", "fees"),
    [("traffic", 1600, []), ("credit", 600, []), ("fee", 1100, [500]), ("ignore", 1100, [])],
)
def test_an_unclear_row_is_what_it_is_said_to_be(meaning, sum_cents, fees):
    result = statement(f"{TARIFFS}|Muut;;;5,00", row=[f"4={meaning}"])
    assert (cents(result), [fee.amount_cents for fee in result.outcome.fees]) == (sum_cents, fees)


@pytest.mark.parametrize(
    "content",
    [
        f"{TARIFFS}|Kuukausimaksu;;;-50,00|Yhteensä;;;-39,00",
        f"{TARIFFS}|Kuukausimaksu;50,00;1;50,00|Yhteensä;;8;61,00",
        f"{TARIFFS}|Yhteensä;;7;11,00|Kuukausimaksu 50,00 €",
        f"{TARIFFS}||Kulut|Selite;Summa|Kuukausimaksu;50,00",
        workbook(A=TARIFFS, Kulut="Kuukausimaksu;50,00|Yhteensä;50,00"),
        workbook(A=TARIFFS, Kulut=[["Kuukausimaksu", 50]]),
        f"Kuukausimaksu 50 €|{TARIFFS}",
    ],
    ids=["deducted", "added", "a remark", "a second table", "a sheet", "whole euros", "a title"],
)
def test_a_fee_is_kept_apart_from_the_traffic(content):
    result = statement(content)
    (fee,) = result.outcome.fees
    assert (cents(result), fee.amount_cents, fee.label[:13]) == (1100, 5000, "Kuukausimaksu")


def test_a_row_that_is_told_about_is_heeded_wherever_it_is_and_must_be_there():
    assert statement(f"Muut 5 €|{TARIFFS}", row=["1=fee"]).outcome.fees[0].amount_cents == 500
    assert "neither a price nor" in statement(f"Marraskuu|{TARIFFS}", row=["1=fee"]).asked
    assert "no row 9" in statement(TARIFFS, row=["9=fee"]).asked
    deducted = statement(f"{SHARES}|Komissio;;;-10,00|Maksetaan;;;50,00", row=["4=fee"])
    assert (cents(deducted), deducted.outcome.fees[0].amount_cents) == (11_000, 1000)


def test_a_service_that_is_called_a_fee_is_traffic():
    assert cents(statement("Palvelu;Hinta;Kpl|Kuukausimaksu;2,00;300")) == 60_000


@pytest.mark.parametrize("heading", ["Tilitys", "Payout (EUR)", "Utbetalning", "Provisio teille"])
def test_our_share_is_read_and_no_fraction_of_a_cent_is_lost(heading):
    rows = "|".join(f"m{n};0,95;70;0,5275" for n in range(4))
    result = statement(f"id;Hinta;Tilitys %;{heading}|{rows}|Yhteensä;3,80;;2,11")
    assert [line.payout_cents for line in result.taken] == [53, 53, 52, 53]
    assert "total payout" in statement(f"id;Hinta;%;{heading}|{rows}|Yhteensä;3,80;;2,50").asked


def test_a_share_for_each_message_is_multiplied_and_no_column_means_no_share():
    assert statement("Hinta;Kpl;Tilitys/kpl|2,00;4;1,10").taken[0].payout_cents == 440
    assert statement(TARIFFS).taken[0].payout_cents is None


@pytest.mark.parametrize(
    ("status", "sum_cents"),
    [
        *((each, 300) for each in ("NO_ERROR", "DELIVRD", "Delivered", "Levererad", "Ei virhettä")),
        *((each, 100) for each in ("UNDELIV", "REJECTD", "Not billed", "NETWORK_ERROR", "EXPIRED")),
    ],
)
def test_a_status_says_whether_a_row_was_billed(status, sum_cents):
    assert cents(statement(f"id;price;status|m1;1,00;OK|m2;2,00;{status}")) == sum_cents


def test_other_statuses_are_taught_once():
    content = "id;price;status|m1;1,00;1|m2;2,00;-1|m3;2,00;ACCEPTD|Total;5,00;"
    assert [each.subject for each in statement(content).summary.questions] == ["1", "-1", "ACCEPTD"]
    taught = statement(content, status=["1=billed", "-1=unbilled", "acceptd=unbilled"])
    assert cents(taught) == cents(statement(content, taught.outcome.lessons)) == 100
    elsewhere = statement(content.replace("id;", "dlr id;"), taught.outcome.lessons)
    assert [each.subject for each in elsewhere.summary.questions] == ["1", "-1"]


def test_the_whole_column_settles_the_order_of_its_days():
    result = statement(f"date,number,price|11/3/2026,{A},2|11/19/2026,{A},2", month=None)
    assert [line.day for line in result.taken] == [date(2026, 11, 3), date(2026, 11, 19)]


@pytest.mark.parametrize("column", ["Päivä;2026-11", "Kuukausi;11/2026", "Kausi;marraskuu 2026"])
def test_a_month_gives_a_statement_of_totals_its_period(column):
    heading, month = column.split(";")
    result = statement(f"{heading};Hinta;Kpl|{month};2,00;4", month=None)
    period = result.outcome.first_day, result.outcome.last_day
    assert (cents(result), period) == (800, (date(2026, 11, 1), date(2026, 11, 30)))


def test_each_month_of_a_statement_has_its_own_vat():
    """Finland's rate rose from 24 % to 25.5 % in September 2024."""
    content = "Kuukausi;Hinta;Kpl|08/2024;10,00;1|09/2024;10,00;1"
    told = statement(content, month=None, vat="excluded")
    assert [line.price_cents for line in told.taken] == [1240, 1255]


def test_prices_without_vat_are_noticed_and_can_be_told():
    content = "Hinta;Kpl;Summa|1,59;100;159,36|0,76;10;7,57|Yhteensä;110;166,93"
    assert "without VAT" in statement(content).asked
    told = statement(content, vat="excluded")
    assert [(line.price_cents, line.amount_cents) for line in told.taken] == [
        (200, 20000),
        (95, 950),
    ]
    assert cents(statement(content, vat="included")) == 16693
    assert statement(content.replace("Hinta", "Hinta (alv 0 %)")).taken == told.taken
    assert "without VAT" in statement("id;Hinta|m1;1,5936").asked


def test_a_column_with_vat_is_preferred_to_one_without():
    assert cents(statement("Hinta alv 0;Hinta sis. alv;Kpl;Veroton summa|1,59;2,00;4;6,37")) == 800


def test_rows_of_different_sheets_have_different_numbers():
    result = statement(workbook(A="Hinta;Kpl|2,00;1", B="Hinta;Kpl|2,00;2"))
    assert [line.row_number for line in result.taken] == [2, 10_000_002]


def test_a_line_of_several_messages_matches_as_many_charges():
    day = date(2026, 11, 3)
    (read,) = statement(f"Numero;Päivä;Hinta;Kpl|{A};3.11.2026;2,00;3").taken
    line = Line(2, day, A, None, read.price_cents, read.count, read.amount_cents, 1)
    charges = [BookedCharge(n, day, 1, A, None, 200, True, "billed") for n in range(3)]
    assert [verdict(pair) for pair in match([line], charges, day, day)] == [Verdict.AGREED] * 3


def test_a_statement_that_version_1_imported_is_known_again():
    lines = [(date(2026, 11, 3), A, None, 200, 1, 200), (date(2026, 11, 4), B, None, 100, 1, 100)]
    content = sorted(repr((*line, None)) for line in lines)
    released = hashlib.sha256(repr((parse_month("2026-11"), None, content)).encode()).digest()
    assert statement(ITEMS).outcome.digest == released


def test_the_functions_of_version_1_still_read_a_statement():
    table = statement_reading.locate(b"Title\nRetail;Count\n\n2,00;4\n", {"price": "Retail"}, [])
    assert statement_reading.is_itemised(table) is False
    lines = statement_reading.read_lines(table, "FI", HOME["zone"])
    assert lines == [Line(4, None, None, None, 200, 4, 800)]
