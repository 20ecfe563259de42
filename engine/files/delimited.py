"""CSV, with whichever separator it was saved. It is read as a stream, and never held whole."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO

from engine.errors import Refusal, phrase
from engine.files import text_files
from engine.files.tables import MAX_COLUMNS, MAX_ROWS, Row, Worksheet, check_size, clean_cell

MAX_LINE_CHARACTERS = 2**20
_SEPARATORS = "\t;|,"  # a comma comes last, since it is also found in prices


def open_text(file: IO[bytes], is_heading: Callable[[str], bool]) -> Worksheet:
    encoding = text_files.encoding_of(file)
    top = [line[:10_000] for line in islice(_lines(file, encoding), 200)]
    hint = re.fullmatch(r'"?sep=(.)"?\n', top[0], re.IGNORECASE) if top else None
    separator = hint[1] if hint else _separator(top, is_heading)
    if separator == '"':
        raise Refusal(phrase("A quotation mark cannot separate the columns."))

    def records() -> Iterator[list[str]]:
        lines = islice(_lines(file, encoding), 1 if hint else 0, None)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
        try:
            yield from reader
        except csv.Error as error:
            raise Refusal(
                phrase(
                    "Line {line_num} cannot be read: {error}.",
                    line_num=reader.line_num,
                    error=error,
                )
            ) from None

    def rows() -> Iterator[Row]:
        for number, record in enumerate(records(), 1):
            cells = list(map(clean_cell, record))
            if any(cells):
                yield Row(number, cells)

    quotes = sum(piece.count('"') for piece in text_files.pieces(file, encoding))
    return Worksheet("", _count_rows(records(), separator, quotes), rows)


def _lines(file: IO[bytes], encoding: str) -> Iterator[str]:
    rest = ""
    for piece in text_files.pieces(file, encoding):
        *whole, rest = (rest + piece).split("\n")
        if max(map(len, [*whole[:1], rest])) > MAX_LINE_CHARACTERS:
            raise Refusal(
                phrase(
                    "The file has a line of more than {most} characters.", most=MAX_LINE_CHARACTERS
                )
            )
        yield from [f"{line}\n" for line in whole]
    if rest:
        yield f"{rest}\n"


def _count_rows(records: Iterator[list[str]], separator: str, quotes: int) -> int:
    """Counts the rows, and refuses a file in which a stray quotation mark has swallowed some."""
    count = 0
    for number, record in enumerate(records, 1):
        count += any(record)
        if number > MAX_ROWS or len(record) > MAX_COLUMNS:
            check_size(max(count, number // 2), len(record))  # empty rows take time too
        for cell in record if quotes else ():
            if "\n" in cell and (quotes % 2 or _has_whole_rows(cell, separator, len(record))):
                raise Refusal(
                    phrase("Row {number} has a quotation mark that is never closed.", number=number)
                )
    return count


def _has_whole_rows(cell: str, separator: str, width: int) -> bool:
    """Between two stray marks in one column, each line has a whole row's separators."""
    return width > 2 and cell.count(separator) == cell.count("\n") * (width - 1)


def _separator(lines: list[str], is_heading: Callable[[str], bool]) -> str:
    """Picks the mark that gives most known headings, or else most rows of one width."""

    def merit(mark: str) -> tuple[int, int]:
        try:
            records = list(csv.reader(lines, delimiter=mark, skipinitialspace=True))
        except csv.Error:
            return 0, 0
        split = [record for record in records if len(record) > 1]
        headings = max((sum(map(is_heading, record[:100])) for record in split[:50]), default=0)
        if mark == ",":  # a line that has only decimal commas says nothing for it
            split = [record for record in split if not _is_split_at_decimals(record)]
        return headings, max(Counter(map(len, split)).values(), default=0)

    best = max(_SEPARATORS, key=merit)
    return best if any(merit(best)) else ","


def _is_split_at_decimals(record: list[str]) -> bool:
    line = ",".join(record)
    has_other_mark = any(mark in line for mark in _SEPARATORS[:-1])
    return has_other_mark and "," not in re.sub(r"\d,\d\d?\b|, ", "", line)
