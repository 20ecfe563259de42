"""Reading a list of numbers to block, which may be a whole address book."""

import re
from collections.abc import Sequence
from typing import IO

from engine.errors import Refusal, phrase
from engine.files import words
from engine.files.cells import is_landline, msisdn_in, msisdn_of_text
from engine.files.choices import Choices, Lesson
from engine.files.layout import Form, Suspicion, Table, folded
from engine.files.reader import Reader, Sink
from engine.files.summary import Outcome
from engine.files.tables import Row
from engine.imports import number_columns
from engine.imports.row_totals import RowTotals


def _says_no(table: Table, row: Row, column: int) -> bool:
    return words.says_no(row.text(column)) and row.text(column).isalnum()


def form(country: str) -> Form:
    further = "|".join([words.MOBILE_HEADING, words.NUMBERED_HEADING, words.CONTACT_HEADING])
    return Form(
        meanings=[number_columns.meaning(country, also=further)],
        is_enough=lambda meanings: "number" in meanings,
        needs=phrase("A block list needs a column of phone numbers."),
        suspicions=[
            *number_columns.suspicions(country),
            Suspicion(r"block|estet|esto|spärr|blokeer", _says_no, phrase("a no to blocking")),
        ],
    )


def read_blocks(
    file: IO[bytes], sink: Sink, *, country: str, choices: Choices, lessons: Sequence[Lesson] = ()
) -> Outcome:
    """Passes each number to `sink` once."""
    reader = Reader(file, sink, form(country), choices, lessons)
    for table in number_columns.find_tables(reader, country):
        columns = table.columns("number")
        totals, is_address_book = RowTotals(reader, table, columns[0]), _is_address_book(table)
        for row in reader.rows(table):
            has_digits = any(re.search(r"\d{5}|\d \d{3}|^[+0]", row.text(c)) for c in columns)
            if not has_digits and words.total_label(row):
                totals.add(row)
            else:
                totals.count_row()
                _read_row(reader, table, row, country, is_address_book)
        totals.check()
    return reader.finish()


def _is_address_book(table: Table) -> bool:
    """In one, a contact may have no number, and a landline is likely to be a switchboard."""
    names = [folded(table.names[column]) for column in table.columns("number")]
    return len(names) > 1 or bool(re.fullmatch(r"phone\d+value", names[0]))


def _read_row(reader: Reader, table: Table, row: Row, country: str, is_address_book: bool) -> None:
    columns = table.columns("number")
    filled = [column for column in columns if row.cell(column) != ""]
    msisdns = []
    for column in filled:
        try:
            msisdns += _numbers(row, column, country, reader.choices.lost_zeros)
        except Refusal as refusal:
            reader.refuse(table, row, column, refusal)
    if is_address_book and any(is_landline(f"+{each}", country) for each in msisdns):
        reader.leave_out(table, row, phrase("Only the landline on it. Any mobile number was read"))
        msisdns = [each for each in msisdns if not is_landline(f"+{each}", country)]
    if msisdns:
        new = [each for each in msisdns if reader.is_new(int(each))]
        reader.take(table, row, new, lambda: {"number": ", ".join(msisdns)})
        return
    reader.look_at_unused(table, row)
    if not filled and is_address_book:
        reader.leave_out(table, row, phrase("No number"))
    elif not filled:
        reader.refuse(table, row, columns[0], phrase("It has no phone number."))


def _numbers(row: Row, column: int, country: str, lost_zeros: bool) -> list[str]:
    texts = number_columns.numbers_in_cell(row.text(column))
    if len(texts) == 1:
        return [msisdn_in(row, column, country, lost_zeros=lost_zeros)]
    return [msisdn_of_text(text, country, lost_zeros=lost_zeros) for text in texts]
