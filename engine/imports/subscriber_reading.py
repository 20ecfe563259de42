"""Reading a list of subscribers: who consented, when, where and at what price."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import IO
from zoneinfo import ZoneInfo

from msgspec import Struct

from engine.errors import Cents, Refusal, joined, phrase, reworded
from engine.files import styles, words
from engine.files.cells import cents_in, day_in, msisdn_in
from engine.files.choices import IGNORE, Choices, Lesson
from engine.files.layout import Table
from engine.files.reader import Reader, Sink
from engine.files.summary import FileQuestion, Outcome
from engine.files.tables import Row
from engine.imports import number_columns, subscriber_form
from engine.imports.row_totals import RowTotals
from engine.sms.text import sendable


class ListTerms(Struct, frozen=True, kw_only=True):
    """What the reading needs to know of the catalogue and of the order."""

    country: str
    zone: ZoneInfo
    today: date
    channel_price_cents: int
    tariffs_cents: frozenset[int]  # those that someone can have agreed to
    # These three stand in where a row has none of its own.
    consented_on: date | None = None
    source: str = ""
    price_cents: int | None = None
    vendor_registered: bool = False


class Person(Struct, frozen=True, array_like=True):
    row_number: int
    written_number: str
    msisdn: str
    consented_on: date
    has_own_day: bool
    source: str
    price_cents: int


def read_subscribers(
    file: IO[bytes],
    sink: Sink,
    *,
    terms: ListTerms,
    choices: Choices,
    lessons: Sequence[Lesson] = (),
) -> Outcome:
    """Passes a `Person` to `sink` for each sound row."""
    form = subscriber_form.form(terms.country, is_paid=terms.channel_price_cents > 0)
    reader = Reader(file, sink, form, choices, lessons)
    reader.summary.sum_cents = 0
    numbers = _Numbers()
    lists = [
        _List(reader, table, terms, numbers)
        for table in number_columns.find_tables(reader, terms.country)
    ]
    for each in lists:
        each.find_those_who_declined()
    for each in lists:
        each.read()
    return reader.finish()


class _Numbers(Struct):
    """The row on which each number was met. As integers, two million of them fit in memory."""

    taken: dict[int, int] = {}
    declined: dict[int, int] = {}


class _List:
    def __init__(self, reader: Reader, table: Table, terms: ListTerms, numbers: _Numbers) -> None:
        self._reader = reader
        self._table = table
        self._terms = terms
        self._numbers = numbers
        self._number_column = table.columns("number")[0]
        self._day_column = table.column("day")
        self._source_column = table.column("source")
        self._price_columns = table.columns("price_cents") + table.columns("price")
        self._has_answers = table.has("consent", "cancelled", "status")
        self._styles = styles.settle(
            table.body(), self._day_column, self._price_columns, reader.choices
        )

    def find_those_who_declined(self) -> None:
        """Looks ahead, since a no on any row counts against a yes on another."""
        for row in self._table.body() if self._has_answers else ():
            if not self._is_total(row) and self._why_not(row, is_looking_ahead=True):
                with suppress(Refusal):
                    msisdn = msisdn_in(
                        row, self._number_column, self._terms.country, lost_zeros=True
                    )
                    self._numbers.declined.setdefault(int(msisdn), row.number)

    def read(self) -> None:
        reader, table = self._reader, self._table
        if wanting := self._evidence_wanting():
            reader.ask(
                FileQuestion(
                    phrase("It needs {evidence}.", evidence=joined(wanting, "; ")),
                    subject="evidence",
                )
            )
        totals = RowTotals(reader, table, self._number_column)
        for row in reader.rows(table):
            if self._is_total(row):
                totals.add(row)
                continue
            if subscriber_form.heads_those_who_left(row):
                why = phrase("may head people who have left. If it does, delete their rows")
                reader.ask_about_row(table.sheet, row, why, [IGNORE])
            totals.count_row()
            try:
                self._take(row, self._person(row))
            except Refusal as refusal:
                reader.refuse(table, row, self._number_column, refusal)
                reader.look_at_unused(table, row)
        totals.check()

    def _take(self, row: Row, person: Person) -> None:
        summary = self._reader.summary
        summary.sum_cents = (summary.sum_cents or 0) + person.price_cents
        self._numbers.taken[int(person.msisdn)] = row.number
        self._reader.take(self._table, row, [person], lambda: _understood(person))

    def _is_total(self, row: Row) -> bool:
        has_digits = re.search(r"\d{5}|\d \d{3}|^[+0]", row.text(self._number_column))
        return not has_digits and words.total_label(row) is not None

    def _evidence_wanting(self) -> list[str]:
        terms, table, wanting = self._terms, self._table, []
        if not terms.consented_on and not table.has("day"):
            wanting.append(
                _wanted(
                    'the day of consent (a "consent date" column, or {})',
                    "consented_on",
                    phrase("the day of consent (in a column, or under “Day of consent”)"),
                )
            )
        if not terms.source.strip() and not table.has("source"):
            wanting.append(
                _wanted(
                    'where it was given (a "source" column, or {})',
                    "source",
                    phrase("where it was given (in a column, or under “Where consent was given”)"),
                )
            )
        if terms.channel_price_cents and terms.price_cents is None and not self._price_columns:
            wanting.append(
                _wanted(
                    'the agreed price (a "price" column, or {})',
                    "price_cents",
                    phrase("the agreed price (in a column, or under “Agreed price”)"),
                )
            )
        if terms.channel_price_cents and not terms.vendor_registered:
            wanting.append(
                _wanted(
                    "your word that the vendor has these numbers registered ({})",
                    "vendor_registered",
                    phrase("your word that the vendor has these numbers registered (tick the box)"),
                )
            )
        return wanting

    def _person(self, row: Row) -> Person:
        terms, lost_zeros = self._terms, self._reader.choices.lost_zeros
        msisdn = msisdn_in(row, self._number_column, terms.country, lost_zeros=lost_zeros)
        self._table.check_width(row)
        if self._has_answers and (why_not := self._why_not(row)):
            raise Refusal(why_not)
        if other := self._numbers.declined.get(int(msisdn)):
            raise Refusal(
                phrase(
                    "Row {other} says that this number has not consented, or has left.", other=other
                )
            )
        written = row.cell(self._day_column)
        day = (
            day_in(written, terms.zone, self._styles.date_order) if written else terms.consented_on
        )
        source = sendable(row.text(self._source_column) or terms.source).strip()
        if not day or day > terms.today:
            raise Refusal(phrase("Its day of consent is missing, or in the future."))
        if day.year < 1990:
            raise Refusal(
                phrase("{day} cannot be a day of consent. It may stand for an empty cell.", day=day)
            )
        if not 0 < len(source) <= 500:
            raise Refusal(phrase("Its source of consent is missing, or over 500 characters."))
        if other := self._numbers.taken.get(int(msisdn)):
            raise Refusal(phrase("It is on row {other} already.", other=other))
        as_written = row.text(self._number_column)[:60]
        return Person(row.number, as_written, msisdn, day, bool(written), source, self._price(row))

    def _why_not(self, row: Row, *, is_looking_ahead: bool = False) -> str | None:
        """Says how the row itself shows that this person must not be subscribed."""
        table = self._table
        for column in table.columns("consent"):
            if not self._is_consent(row, column):
                return phrase(
                    "{column} is {text!r}, which is not a yes.",
                    column=table.names[column],
                    text=row.text(column)[:40],
                )
        for column in table.columns("cancelled"):
            if row.cell(column) != "" and not words.says_no(row.text(column)):
                return phrase(
                    "They have left: {column} is {text!r}.",
                    column=table.names[column],
                    text=row.text(column)[:40],
                )
        if table.has("status"):
            ask = not is_looking_ahead
            if self._reader.status_of(table, row, subscriber_form.known_status, ask=ask) == "left":
                return phrase("Its status is {text!r}.", text=row.text(table.column("status"))[:40])
        return None

    def _is_consent(self, row: Row, column: int) -> bool:
        """A day is as good as a yes."""
        if words.says_yes(row.text(column)):
            return True
        try:
            return day_in(row.cell(column), self._terms.zone, "day-first").year >= 1990
        except Refusal:
            return False

    def _price(self, row: Row) -> int:
        terms = self._terms
        if not terms.channel_price_cents:
            return 0
        written = {
            cents_in(
                row.cell(column),
                is_cents=self._table.meanings[column] == "price_cents",
                mark=self._styles.marks[column],
            )
            for column in self._price_columns
            if row.cell(column) != ""
        }
        if len(written) > 1:
            raise Refusal(phrase("Its price in euros and its price in cents differ."))
        cents = written.pop() if written else terms.price_cents
        if cents is None:
            raise Refusal(phrase("Its agreed price is missing."))
        if cents not in terms.tariffs_cents:
            raise Refusal(
                phrase(
                    "Its agreed price, {amount}, is not one of the channel's tariffs.",
                    amount=Cents(cents),
                )
            )
        return min(cents, terms.channel_price_cents)


def _wanted(wording: str, parameter: str, page: str) -> str:
    flag = f"--{parameter.replace('_', '-')}"
    return reworded(wording.format(flag), api=wording.format(parameter), page=page)


def _understood(person: Person) -> dict[str, str]:
    return {
        "number": person.msisdn,
        "day": joined([person.consented_on]),
        "source": person.source[:60],
        "price": joined([Cents(person.price_cents)]),
    }
