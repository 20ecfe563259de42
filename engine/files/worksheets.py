"""Opening a file by what it is, whatever it is called."""

from collections.abc import Callable
from typing import IO

from engine.errors import Refusal, phrase
from engine.files import delimited, spreadsheets
from engine.files.tables import MAX_BYTES, Worksheet


def checked_size(file: IO[bytes]) -> int:
    size = file.seek(0, 2)
    if size > MAX_BYTES:
        raise Refusal(phrase("The file is larger than {most} MB.", most=MAX_BYTES // 2**20))
    return size


def is_workbook(file: IO[bytes]) -> bool:
    return _begins(file, b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_worksheets(file: IO[bytes], is_heading: Callable[[str], bool]) -> list[Worksheet]:
    """Gives every sheet. `is_heading` knows the headings, which help to tell a CSV's separator."""
    checked_size(file)
    if _begins(file, b"%PDF-", b"<?xml", b"<html", b"<!DOCTYPE", b"BEGIN:VCARD"):
        raise Refusal(
            phrase("This is a PDF, XML, HTML or vCard file. Save its table as CSV or XLSX.")
        )
    if is_workbook(file):
        sheets = spreadsheets.open_workbook(file)
    else:
        sheets = [delimited.open_text(file, is_heading)]
    if not any(next(sheet.rows(), None) for sheet in sheets):
        raise Refusal(phrase("The file is empty."))
    return sheets


def _begins(file: IO[bytes], *marks: bytes) -> bool:
    file.seek(0)
    return file.read(16).startswith(marks)
