"""Reading a statement in the two steps that version 1 had, for programs that call those."""

import csv
import io
from collections.abc import Mapping, Sequence
from datetime import date
from zoneinfo import ZoneInfo

from billing.settlement import Line
from billing.vat import Rate
from engine.files.choices import Choices, Lesson
from engine.files.reader import Collector, Reader
from engine.files.summary import Unclear
from engine.files.version_1 import Table
from engine.finance import statement_form
from engine.finance.periods import Period
from engine.finance.statement_lines import StatementTerms
from engine.finance.statement_reading import read_statement

ROLES = {each.name: each.headings for each in statement_form.FORM.meanings}
Layout = tuple[list[str], dict[str, str]]  # a header's headings, and the heading of each role


def locate(data: bytes, given: Mapping[str, str], remembered: Sequence[Layout]) -> Table:
    lessons = [Lesson(headings, _turned(roles), {}) for headings, roles in remembered]
    choices = Choices(columns=_turned(given))
    reader = Reader(io.BytesIO(data), Collector(), statement_form.FORM, choices, lessons)
    for table in filter(None, map(reader.finder.headed_table, reader.sheets)):
        columns = {meaning: column for column, meaning in table.meanings.items()}
        return Table(columns, table.header, list(reader.rows(table)))
    reader.ask_for_columns()
    raise Unclear(reader.summary)


def is_itemised(table: Table) -> bool:
    return statement_form.is_itemised(table.columns)


def read_lines(table: Table, country: str, zone: ZoneInfo) -> list[Line]:
    """Writes the table out under our own headings, and reads that. Its first row is the header."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(f"column {column}" for column in range(_width(table)))
    writer.writerows([row.text(column) for column in range(len(row.cells))] for row in table.rows)
    choices = Choices(columns={f"column {c}": role for role, c in table.columns.items()})
    terms = StatementTerms(
        country=country,
        zone=zone,
        today=date.max,
        vat_rates=(Rate(date.min, 0),),
        period=Period(date.min, date.max),
        vat="included",
    )
    file, lines = io.BytesIO(text.getvalue().encode()), Collector()
    summary = read_statement(file, lines, terms=terms, choices=choices).summary
    if summary.questions:
        raise Unclear(summary)
    return [
        Line(
            table.rows[each.row_number - 2].number,
            *(each.day, each.msisdn, each.gateway_id),
            *(each.price_cents, each.count, each.amount_cents),
        )
        for each in lines.records
    ]


def _width(table: Table) -> int:
    return len(table.header.cells) if table.header else max(table.columns.values()) + 1


def _turned(roles: Mapping[str, str]) -> dict[str, str]:
    return {heading: role for role, heading in roles.items()}
