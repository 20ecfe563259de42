"""Reading a file as each import does, but with no database and in this process."""

import io
from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

import xlsxwriter

from billing.vat import STANDARD_RATES
from engine.files.choices import parse_choices
from engine.files.reader import Collector
from engine.files.summary import Outcome
from engine.finance.periods import parse_month
from engine.finance.statement_lines import StatementTerms
from engine.finance.statement_reading import read_statement
from engine.finance.statement_vat import KnownTariff
from engine.imports.block_reading import read_blocks
from engine.imports.code_reading import read_codes
from engine.imports.subscriber_reading import ListTerms, read_subscribers

HOME = {"country": "FI", "zone": ZoneInfo("Europe/Helsinki"), "today": date(2026, 12, 20)}
A, B, C = "358401111111", "358402222222", "358403333333"


class Result(NamedTuple):
    records: list
    outcome: Outcome

    @property
    def summary(self):
        return self.outcome.summary

    @property
    def asked(self):
        return " ".join(each.in_full for each in self.summary.questions)

    @property
    def taken(self):
        """The records, which count only if nothing stopped the import."""
        assert self.asked == ""
        return self.records

    @property
    def refused(self):
        return {each.row: each.reason for each in self.outcome.refused}

    @property
    def left_out(self):
        return sorted(number for rows in self.summary.left_out for number in rows.first_rows)


def workbook(hidden=(), **sheets):
    """Each sheet is its rows, or text with semicolons and bars between its cells and rows."""
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "d.m.yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            if isinstance(rows, str):
                rows = [line.split(";") for line in rows.split("|")]
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
            sheet.hide() if name in hidden else sheet.activate()
    return file.getvalue()


def _read(reading, content, lessons, options, **arguments):
    """In text, a bar stands for a line's end."""
    data = content.replace("|", "\n").encode() if isinstance(content, str) else content
    sink, choices = Collector(), parse_choices(**options)
    outcome = reading(io.BytesIO(data), sink, choices=choices, lessons=lessons, **arguments)
    return Result(sink.records, outcome)


def subscribers(content, lessons=(), **options):
    terms = ListTerms(
        **HOME,
        channel_price_cents=95,
        tariffs_cents=frozenset({50, 95}),
        consented_on=date(2026, 1, 1),
        source="Form",
        price_cents=95,
        vendor_registered=True,
    )
    return _read(read_subscribers, content, lessons, options, terms=terms)


def blocks(content, lessons=(), **options):
    return _read(read_blocks, content, lessons, options, country="FI")


def codes(content, lessons=(), **options):
    return _read(read_codes, content, lessons, options)


def statement(content, lessons=(), month="2026-11", vat=None, **options):
    terms = StatementTerms(
        **HOME,
        vat_rates=STANDARD_RATES["FI"],
        tariffs=frozenset(map(KnownTariff, (50, 95, 100, 200))),
        period=parse_month(month) if month else None,
        vat=vat,
    )
    return _read(read_statement, content, lessons, options, terms=terms)
