"""Workbooks. The library builds each sheet's whole rectangle, so call this only in isolation."""

import zipfile
from collections.abc import Iterator
from functools import partial
from typing import IO

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from engine.errors import Refusal, phrase
from engine.files.tables import MAX_SHEETS, Row, Worksheet, check_size, clean_cell

_MAX_UNPACKED_BYTES = 1024 * 2**20

TOO_HEAVY = phrase(
    "The file takes too much memory to read. A workbook may have a stray cell far "
    "from its table, or a long text copied down a column. Copy the table to a new "
    "workbook, or save it as CSV."
)


def unpacked_bytes(file: IO[bytes]) -> int:
    """Gives the size of a workbook's contents, and refuses one that has too much."""
    if not zipfile.is_zipfile(file):
        return file.seek(0, 2)
    try:
        size = sum(each.file_size for each in zipfile.ZipFile(file).infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise Refusal(phrase("The workbook cannot be read: {error}", error=error)) from None
    if size > _MAX_UNPACKED_BYTES:
        raise Refusal(phrase("The workbook unpacks to more than 1 GB. Save it as CSV."))
    return size


def open_workbook(file: IO[bytes]) -> list[Worksheet]:
    unpacked_bytes(file)
    file.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(file)
        listed = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        if len(listed) > MAX_SHEETS:
            raise Refusal(phrase("The workbook has more than {most} sheets.", most=MAX_SHEETS))
        opened = [(each, book.get_sheet_by_name(each.name)) for each in listed]
    except CalamineError as error:
        if "Cell limit exceeded" in str(error):
            raise Refusal(TOO_HEAVY) from None
        raise Refusal(phrase("The workbook cannot be read: {error}", error=error)) from None
    worksheets = []
    for about, sheet in opened:
        check_size(0, sheet.width)
        is_hidden = about.visible != SheetVisibleEnum.Visible
        worksheets.append(Worksheet(about.name, sheet.height, partial(_rows, sheet), is_hidden))
    check_size(sum(each.row_count for each in worksheets), 0)
    return worksheets


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is None:
        return
    margin = [""] * sheet.start[1]  # the library leaves out empty columns on the left
    for number, values in enumerate(sheet.iter_rows(), 1):
        if values.count("") < len(values):
            cells = list(map(clean_cell, (*margin, *values)))
            if cells.count("") < len(cells):
                yield Row(number, cells)
