from datetime import date

import pytest

from engine.errors import Refusal
from engine.files import text_files
from engine.files.cells import cents_in, count_in, day_in, month_in
from engine.files.tables import MAX_COLUMNS
from tests.files.reading import HOME, A, B, blocks, subscribers


@pytest.mark.parametrize(
    "written",
    [
        *("2026-11-17", "2026/11/17", "20261117", 20261117.0, "17.11.2026", "17. 11. 2026"),
        *("17.11.26", "11/17/2026 1:05 PM", "17/11/26", "17-Nov-2026", "November 17th, 2026"),
        *("17. marraskuuta 2026", "17 nov. 2026", "ti 17.11.2026 klo 9.05", "Tue, 17 Nov 2026"),
        *("2026-11-16T23:30:00Z", "2026-11-16 23:30:00 UTC", "2026-11-17 00:30:00 +0200"),
    ],
)
def test_a_day_is_read_as_people_write_it(written):
    assert day_in(written, HOME["zone"]) == date(2026, 11, 17)


@pytest.mark.parametrize("written", ["2026-11", "2026/11", "202611", "11/2026", "marraskuu 2026"])
def test_a_month_is_no_day(written):
    assert month_in(written) == date(2026, 11, 1)
    with pytest.raises(Refusal, match="is a month"):
        day_in(written, HOME["zone"])


@pytest.mark.parametrize(
    "written", ["2026", "2026-111", "17.11.", "26-11-17", "46343", "31.2.2026"]
)
def test_what_is_no_day_is_refused(written):
    with pytest.raises(Refusal):
        day_in(written, HOME["zone"])


@pytest.mark.parametrize(
    ("written", "mark", "cents"),
    [
        ("1,300", "point", 130_000),
        ("1,300", "comma", 130),
        ("1.234.567", None, 123_456_700),
        ("2,-", None, 200),
        ("9.5E-01", None, 95),
        ("0.9500000000000001", None, 95),
        ("(6,00)", None, -600),
    ],
)
def test_an_amount_follows_its_decimal_mark(written, mark, cents):
    assert cents_in(written, mark=mark) == cents


@pytest.mark.parametrize("written", ["1,300", "1.300", "1 300", "1300,00", "1300 kpl", 1300.0])
def test_a_count_has_no_decimals(written):
    assert count_in(written) == 1300


@pytest.mark.parametrize(
    "content",
    [
        f"number,source|{A},a;b;c|{B},d;e",
        f"name,tags,number|x,a;b,{A}|y,c;d,{B}",
        f"Tilaajat, syksy|Koottu 1.12., Turku|Numero;Hinta|{A};0,95|{B};0,95",
        f"Numero;Lähde|{A};a, b, c|{B};d, e, f",
        f'number,source|{A},"a;b|c;d"|{B},e',
        f"number\tsource|{A}\ta;b,c|{B}\td;e,f",
        f"sep=,|number,source|{A},a;b|{B},c;d",
        f"{A},a;b|{B},c",
    ],
)
def test_the_separator_is_the_one_between_the_cells(content):
    assert [each.msisdn for each in subscribers(content).taken] == [A, B]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (f'number;a;b|{A};"x;y|{B};z;w', "never closed"),
        (f'number;a;b|{A};"x;y|{B};z";w', "never closed"),
        (b"%PDF-1.7", "PDF"),
        (b"PK\x03\x04 and no more", "cannot be read"),
        (" ; | ;", "empty"),
        ("," * MAX_COLUMNS + A, "columns"),
        ("x" * (2**20 + 1), "a line of more"),
    ],
    ids=lambda each: repr(each[:20]),
)
def test_a_file_that_cannot_be_read_whole_is_refused(content, said):
    with pytest.raises(Refusal, match=said):
        blocks(content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_character_or_a_line_end_may_lie_across_two_pieces(encoding, monkeypatch):
    monkeypatch.setattr(text_files, "_PIECE_BYTES", 5)
    assert text_files.decode(("ä€b\r\n" * 9).encode(encoding)) == "ä€b\n" * 9
