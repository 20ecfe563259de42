"""Reading a whole file into memory as version 1 did, for programs that call those functions."""

import io
from collections.abc import Collection, Mapping

from msgspec import Struct

from engine.errors import Refusal, phrase
from engine.files.layout import HEADER_WITHIN
from engine.files.tables import Row, heading
from engine.files.worksheets import open_worksheets


def read_sheets(data: bytes) -> list[list[Row]]:
    """Gives the rows that are not empty, of each visible sheet that has any."""
    sheets = open_worksheets(io.BytesIO(data), lambda text: False)
    return [rows for sheet in sheets if not sheet.is_hidden and (rows := list(sheet.rows()))]


class Table(Struct, frozen=True):
    columns: dict[str, int]
    header: Row | None
    rows: list[Row]

    def check_width(self, row: Row) -> None:
        if self.header and any(cell != "" for cell in row.cells[len(self.header.cells) :]):
            raise Refusal(
                phrase("It has more cells than the header. A decimal comma may have split one.")
            )


def find_table(
    sheets: list[list[Row]], names: Mapping[str, Collection[str]], needed: Collection[str]
) -> Table | None:
    """Under the row, near the top of any sheet, that names most columns and all needed ones."""
    best: Table | None = None
    for rows in sheets:
        for index, row in enumerate(rows[:HEADER_WITHIN]):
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
    if sum(any(row.cells in headers for row in rows[:HEADER_WITHIN]) for rows in sheets) > 1:
        raise Refusal(phrase("The table goes on over several sheets. Put all of its rows on one."))
    return best
