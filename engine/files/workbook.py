"""Writing a table as XLSX, row by row, in constant memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import IO, Any

import msgspec
import xlsxwriter

from engine.files.sheets import Sheet, heading

ROWS_PER_SHEET = 1_048_576  # Excel's limit, the header included


class Workbook:
    def __init__(self, file: IO[bytes], sheet: Sheet, rows_per_sheet: int = ROWS_PER_SHEET) -> None:
        options = {"constant_memory": True, "remove_timezone": True, "use_zip64": True}
        self._book = xlsxwriter.Workbook(file, options)
        self._book.set_properties({"created": datetime(2000, 1, 1)})  # noqa: DTZ001 (the same bytes each time)
        self._sheet = sheet
        self._rows_per_sheet = rows_per_sheet
        styles = {
            "money": '#,##0.00 "€"',
            "day": "yyyy-mm-dd",
            "moment": "yyyy-mm-dd hh:mm:ss",
            "text": "@",
        }
        self._styles = {k: self._book.add_format({"num_format": v}) for k, v in styles.items()}
        self._bold = self._book.add_format({"bold": True, "bg_color": "#E8ECF4"})
        self._summarise()
        self._pages = 0
        self._turn_page()

    def add(self, rows: Iterable[Sequence[Any]]) -> None:
        for row in rows:
            if self._row == self._rows_per_sheet:
                self._turn_page()
            for index, (column, value) in enumerate(zip(self._sheet.columns, row, strict=True)):
                self._write(self._page, self._row, index, column, value)
            self._row += 1

    def close(self) -> None:
        self._book.close()

    def _turn_page(self) -> None:
        self._pages += 1
        self._page = self._book.add_worksheet("Rows" if self._pages == 1 else f"Rows {self._pages}")
        self._page.freeze_panes(1, 0)
        self._page.set_landscape()
        self._page.fit_to_pages(1, 0)
        for index, column in enumerate(self._sheet.columns):
            is_wide = column.endswith(("_at", "_id", "detail", "why", "text")) or column == "at"
            self._page.set_column(index, index, max(len(column) + 2, 20 if is_wide else 14))
            self._page.write_string(0, index, heading(column), self._bold)
        self._row = 1

    def _write(self, page: Any, row: int, index: int, column: str, value: Any) -> None:
        if isinstance(value, str):
            page.write_string(row, index, value, self._styles["text"])
        elif isinstance(value, date):
            style = self._styles["moment" if isinstance(value, datetime) else "day"]
            page.write_datetime(row, index, value, style)
        elif value is not None and "_cents" in column:
            page.write_number(row, index, value / 100, self._styles["money"])
        elif value is not None:
            page.write_number(row, index, value)

    def _summarise(self) -> None:
        page, sheet = self._book.add_worksheet("Summary"), self._sheet
        page.set_column(0, 0, 36)
        page.set_column(1, 1, 18)
        page.fit_to_pages(1, 0)
        page.write_string(0, 0, sheet.title, self._book.add_format({"bold": True, "font_size": 14}))
        row = 1
        for row, (name, value) in enumerate(_flat(sheet.about), 2):
            page.write_string(
                row,
                0,
                name.replace("_cents", "").replace("_", " ").capitalize().replace("Vat", "VAT"),
            )
            self._write(page, row, 1, name, value)
        if not sheet.chart:
            return
        top = row + 2
        page.write_row(top, 0, ["Period", "Gross"], self._bold)
        for row, (label, cents) in enumerate(sheet.chart, top + 1):
            page.write_string(row, 0, label)
            self._write(page, row, 1, "gross_cents", cents)
        chart = self._book.add_chart({"type": "column"})
        labels, values = (["Summary", top + 1, index, row, index] for index in (0, 1))
        cached = {
            "categories_data": [k for k, _ in sheet.chart],
            "values_data": [v / 100 for _, v in sheet.chart],
        }
        chart.add_series({"categories": labels, "values": values, "gap": 40, **cached})
        chart.set_title({"name": "Gross revenue"})
        chart.set_legend({"none": True})
        chart.set_size({"width": 640, "height": 340})
        page.insert_chart(2, 3, chart)


def _flat(about: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in about.items():
        if isinstance(value, msgspec.Struct):
            value = msgspec.structs.asdict(value)
        if isinstance(value, dict):
            yield from _flat(value, "" if name == "totals" else f"{prefix}{name}: ")
        else:
            yield prefix + name, ", ".join(value) if isinstance(value, list) else value
