"""The billing report as a file."""

import csv
import io
from collections.abc import Callable

import msgspec

from billing.report import Report, Row


def as_json(report: Report) -> bytes:
    return msgspec.json.format(msgspec.json.encode(report)) + b"\n"


def as_csv(report: Report) -> bytes:
    """No total row, so that a column can simply be summed."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(Row.__struct_fields__)
    writer.writerows(map(_cell, msgspec.structs.astuple(row)) for row in report.rows)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value


class Format(msgspec.Struct, frozen=True):
    media_type: str
    write: Callable[[Report], bytes]


FORMATS = {
    "json": Format("application/json", as_json),
    "csv": Format("text/csv", as_csv),
}
