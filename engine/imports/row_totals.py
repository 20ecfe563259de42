"""A list's own totals, such as `Total;250`, which must agree with the rows that it has."""

import re

from engine.errors import counted, phrase
from engine.files.cells import is_figure
from engine.files.choices import IGNORE
from engine.files.layout import Table
from engine.files.reader import Reader
from engine.files.tables import Row

_COUNT = re.compile(r"(?:\D*\s)?(\d{1,3}(?:\s\d{3})+|\d{1,7})(?:\s\D*)?")
_MOST_KEPT = 1000


class RowTotals:
    """A total may count the rows above it, those since an earlier total, or those below it."""

    def __init__(self, reader: Reader, table: Table, listed_column: int) -> None:
        self._reader = reader
        self._table = table
        self._listed_column = listed_column
        self._rows = 0
        self._rows_at_totals = {0}
        self._unexplained: list[tuple[Row, int, int]] = []  # with its count, and the rows above it

    def count_row(self) -> None:
        self._rows += 1

    def add(self, row: Row) -> None:
        self._reader.leave_out(self._table, row, phrase("A total"))
        count = self._count_in(row)
        is_explained = not count or self._rows - count in self._rows_at_totals
        if count and not is_explained and len(self._unexplained) < _MOST_KEPT:
            self._unexplained.append((row, count, self._rows))
        self._rows_at_totals.add(self._rows)

    def check(self) -> None:
        for row, count, above in self._unexplained:
            if count != self._rows and above + count not in {*self._rows_at_totals, self._rows}:
                why = counted(
                    "gives a total of {total}, but the list has {count} row",
                    "gives a total of {total}, but the list has {count} rows",
                    self._rows,
                    total=count,
                )
                self._reader.ask_about_row(self._table.sheet, row, why, [IGNORE])

    def _count_in(self, row: Row) -> int | None:
        """Under a column of figures, such as prices, a total is their sum and not a count."""
        first = self._table.sample[0] if self._table.sample else Row(0, [])
        for column in range(len(row.cells)):
            is_a_sum = column != self._listed_column and is_figure(first.cell(column))
            if not is_a_sum and (found := _COUNT.fullmatch(row.text(column)[:60])):
                return int("".join(found[1].split()))
        return None
