"""Sheets, rows and cells as they are in a file, and how many of them a file may have."""

import unicodedata
from collections.abc import Callable, Iterator
from datetime import date

from msgspec import Struct

from engine.errors import Refusal, phrase

MAX_BYTES, MAX_ROWS = 100 * 2**20, 2_000_000
MAX_COLUMNS, MAX_SHEETS = 1000, 100
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\xad\x1a"))

Cell = str | float | date  # only a workbook has other than text


class Row(Struct, frozen=True):
    number: int  # as a spreadsheet shows it
    cells: list[Cell]

    def cell(self, column: int | None) -> Cell:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    def text(self, column: int | None) -> str:
        value = self.cell(column)
        return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)

    def filled(self) -> list[str]:
        """The text of each cell that has any."""
        return [self.text(column) for column, cell in enumerate(self.cells) if cell != ""]


class Worksheet(Struct, frozen=True):
    name: str  # empty for a CSV file
    row_count: int
    rows: Callable[[], Iterator[Row]]  # those that are not empty, from the top at each call
    is_hidden: bool = False


def clean_cell(value: object) -> Cell:
    """Takes away what a person cannot see in a cell."""
    if not isinstance(value, str):
        if isinstance(value, date):
            return value
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip().strip("\x1a")
    is_kept_as_text = text.startswith('="') and text.endswith('"')  # a way round Excel's guessing
    return text[2:-1] if is_kept_as_text else text


def heading(cell: object) -> str:
    """Folds a heading or a status into lower-case letters and digits, for comparing."""
    folded = unicodedata.normalize("NFKC", str(cell)[:200]).casefold()
    return "".join(filter(str.isalnum, folded))


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise Refusal(phrase("The file has more than {most} rows. Split it.", most=MAX_ROWS))
    if columns > MAX_COLUMNS:
        raise Refusal(
            phrase(
                "The file has more than {most} columns. Delete those not needed.", most=MAX_COLUMNS
            )
        )
