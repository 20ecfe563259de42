"""Tables, and writing them as CSV, as CSV for Finnish Excel, and as JSON.

A column's name gives its kind: `…_cents` is money, and `msisdn` is a number that must stay text.
"""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import msgspec
from msgspec import Struct

from billing.money import with_comma

MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "csv-fi": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
FORMULA = r"^\s*[-=+@]|^[\t\r]"
# Excel would make these numbers or dates, and lose digits or zeros.
LOOKS_NUMERIC = r"^(0[0-9]+|[0-9]{9,}|[0-9]+[-./:eE][-0-9./:]+)$"


class Sheet(Struct, frozen=True):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    about: dict[str, Any] = {}  # beside the rows in JSON; on the summary sheet in XLSX
    json_rows: list[dict[str, Any]] | None = None  # where they have more than a table can hold
    chart: Sequence[tuple[str, int]] = ()  # gross amounts


def heading(column: str) -> str:
    """For people, whose spreadsheets have euros."""
    return re.sub("_cents$", "_eur", column)


def as_json(sheet: Sheet) -> bytes:
    rows = sheet.json_rows or [dict(zip(sheet.columns, row, strict=True)) for row in sheet.rows]
    encoded = msgspec.json.encode({**sheet.about, "rows": rows}, enc_hook=str)  # for phrases
    return msgspec.json.format(encoded) + b"\n"


def csv_header(columns: Sequence[str], *, finnish: bool) -> bytes:
    if finnish:
        return codecs.BOM_UTF8 + _lines([map(heading, columns)], ";")
    return _lines([columns], ",")


def as_csv(sheet: Sheet, *, finnish: bool) -> bytes:
    """No total row, so that a column can simply be summed."""
    rows = (
        map(_finnish, sheet.columns, row) if finnish else map(_plain, row) for row in sheet.rows
    )
    return csv_header(sheet.columns, finnish=finnish) + _lines(rows, ";" if finnish else ",")


def _lines(rows: Iterable[Iterable[Any]], delimiter: str) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue().replace("\r\n", "\n").encode()


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%d %H:%M:%S")
    return f"'{value}" if isinstance(value, str) and re.search(FORMULA, value) else value


def _finnish(column: str, value: Any) -> Any:
    if isinstance(value, int) and column.endswith("_cents"):
        return with_comma(value)
    if isinstance(value, float):
        return f"{value:g}".replace(".", ",")
    if isinstance(value, str) and (column == "msisdn" or re.search(LOOKS_NUMERIC, value)):
        return f"'{value}"
    return _plain(value)
