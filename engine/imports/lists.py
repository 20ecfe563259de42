"""What every list of numbers has in common."""

import re
from collections.abc import Collection, Mapping

from msgspec import Struct

from engine.errors import Refusal
from engine.files.cells import NUMBER_HEADINGS, msisdn_in
from engine.files.tables import Row, Table, find_table, read_sheets


class RefusedRow(Struct, frozen=True, order=True):
    row: int
    value: str
    reason: str


class Imported(Struct):
    is_dry_run: bool
    added: int = 0
    already_there: int = 0
    refused: list[RefusedRow] = []

    def refuse(self, row: Row, column: int, reason: object) -> None:
        self.refused.append(RefusedRow(row.number, row.text(column)[:60], str(reason)))


def table_of_numbers(data: bytes, more: Mapping[str, Collection[str]], country: str) -> Table:
    """Without a header, the one column that holds phone numbers."""
    sheets = read_sheets(data)
    if table := find_table(sheets, {"number": NUMBER_HEADINGS, **more}, ["number"]):
        return table
    if len(sheets) > 1:
        raise Refusal('The file has several sheets. Head the right column "number".')
    rows = sheets[0]
    found = [
        (index, column)
        for index, row in enumerate(rows[:50])
        for column in range(min(len(row.cells), 50))
        if _is_number(row, column, country)
    ]
    if len({column for _, column in found}) != 1:
        raise Refusal('The column of phone numbers cannot be told. Head it "number".')
    # Above the first sound number, a row with no digit there is a title and not a faulty row.
    first, column = found[0]
    body = [r for i, r in enumerate(rows) if i >= first or r.text(column)[:2].strip("+(").isdigit()]
    return Table({"number": column}, None, body)


def _is_number(row: Row, column: int, country: str) -> bool:
    try:
        return not re.fullmatch(
            r"\d+[./-]\d+[./-]\d{4}|\d{4}-\d\d-\d\d", row.text(column)
        ) and bool(msisdn_in(row, column, country))
    except Refusal:
        return False
