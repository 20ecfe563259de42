"""Reading a CSV or XLSX file as people save it."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Collection, Iterable, Mapping
from datetime import date
from itertools import islice

from msgspec import Struct
from python_calamine import CalamineError, CalamineWorkbook

from engine.errors import Refusal
from engine.files.text_files import decode

MAX_BYTES, MAX_ROWS = 100 * 2**20, 2_000_000
_MAX_UNPACKED_BYTES = 1024 * 2**20
_HEADER_WITHIN = 50
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\xad\x1a"))


class Row(Struct, frozen=True):
    number: int  # as a spreadsheet shows it
    cells: list[str | float | date]  # only a workbook has other than text

    def cell(self, column: int | None) -> str | float | date:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    def text(self, column: int | None) -> str:
        value = self.cell(column)
        return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def read_sheets(data: bytes) -> list[list[Row]]:
    """The rows that are not empty, of each sheet that has any."""
    if len(data) > MAX_BYTES:
        raise Refusal(f"The file is larger than {MAX_BYTES // 2**20} MB.")
    is_workbook = data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    sheets = [rows for rows in (_workbook(data) if is_workbook else [_csv(decode(data))]) if rows]
    if not sheets:
        raise Refusal("The file is empty.")
    return sheets


def _rows(numbered: Iterable[tuple[int, Iterable[object]]]) -> list[Row]:
    rows = (Row(number, list(map(_cell, cells))) for number, cells in numbered)
    kept = list(
        islice((row for row in rows if any(cell != "" for cell in row.cells)), MAX_ROWS + 1)
    )
    if len(kept) > MAX_ROWS:
        raise Refusal(f"The file has more than {MAX_ROWS} rows. Split it.")
    return kept


def _cell(value: object) -> str | float | date:
    if isinstance(value, date):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip().strip("\x1a")
    return (
        text[2:-1] if text.startswith('="') and text.endswith('"') else text
    )  # kept as text in Excel


def _workbook(data: bytes) -> list[list[Row]]:
    try:
        if data.startswith(b"PK"):
            unpacked = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if unpacked > _MAX_UNPACKED_BYTES:
                raise Refusal("The workbook unpacks to more than 1 GB. Save it as CSV.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = (book.get_sheet_by_name(name) for name in book.sheet_names)
        return [_rows(enumerate(sheet.to_python(skip_empty_area=False), 1)) for sheet in sheets]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise Refusal(f"The workbook cannot be read: {error}") from None


def _csv(text: str) -> list[Row]:
    hint = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    delimiter = hint[1] if hint else _delimiter(text[:65536])
    lines = io.StringIO(text[hint.end() :] if hint else text)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        rows = _rows(enumerate(reader, 1))
    except csv.Error as error:
        raise Refusal(f"Line {reader.line_num} cannot be read: {error}.") from None
    # An open quote swallows the lines after it, which would go unnoticed.
    if text.count('"') % 2 and (
        torn := next((r for r in rows if any("\n" in str(c) for c in r.cells)), None)
    ):
        raise Refusal(f"Row {torn.number} has a quotation mark that is never closed.")
    return rows


def _delimiter(sample: str) -> str:
    """A comma comes last, since it is also found in prices."""
    lines = [line for line in re.sub(r'"[^"]*"', "x", sample).split("\n")[:200] if line.strip()]
    shares = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    return next(
        (mark for mark, count in shares.items() if count * 2 > len(lines)),
        max(shares, key=shares.__getitem__),
    )


def heading(cell: object) -> str:
    folded = unicodedata.normalize("NFKC", str(cell)).casefold()
    return "".join(filter(str.isalnum, folded))


class Table(Struct, frozen=True):
    columns: dict[str, int]
    header: Row | None
    rows: list[Row]

    def check_width(self, row: Row) -> None:
        if self.header and any(cell != "" for cell in row.cells[len(self.header.cells) :]):
            raise Refusal("It has more cells than the header. A decimal comma may have split one.")


def find_table(
    sheets: list[list[Row]], names: Mapping[str, Collection[str]], needed: Collection[str]
) -> Table | None:
    """Under the row, near the top of any sheet, that names most columns and all needed ones."""
    best: Table | None = None
    for rows in sheets:
        for index, row in enumerate(rows[:_HEADER_WITHIN]):
            headings = list(map(heading, row.cells))
            columns = {
                column: headings.index(found)
                for column, aliases in names.items()
                if (found := next((each for each in aliases if each in headings), None))
            }
            if columns.keys() >= set(needed) and len(columns) > len(best.columns if best else ()):
                body = [r for r in rows[index + 1 :] if r.cells != row.cells]  # it may repeat
                best = Table(columns, row, body)
    headers = [best.header.cells] if best and best.header else []
    if sum(any(row.cells in headers for row in rows[:_HEADER_WITHIN]) for rows in sheets) > 1:
        raise Refusal("The table goes on over several sheets. Put all of its rows on one.")
    return best
