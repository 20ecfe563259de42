"""The one reader behind every import. It hands out rows, and accounts for all the rest.

An import finds its tables, asks for their `rows`, and does one of four things with each: `take`,
`refuse`, `leave_out` or `ask`. Whatever it never saw, such as a hidden sheet, a title or a column
with no meaning, the reader names in the summary by itself.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, Protocol

from engine.errors import Refusal, joined, phrase, suggestion
from engine.files.choices import IGNORE, Choices, Lesson, check_meanings, option_advice
from engine.files.layout import (
    HEADER_WITHIN,
    Finder,
    Form,
    Suspicion,
    Table,
    column_named,
    folded,
    signature,
    status_key,
    top_rows,
)
from engine.files.summary import (
    MOST_REFUSED_LISTED,
    FileColumn,
    FileQuestion,
    FileSheet,
    FileSummary,
    LeftOutRows,
    Outcome,
    RefusedRow,
)
from engine.files.tables import Row, Worksheet
from engine.files.worksheets import open_worksheets

_PREVIEW_ROWS, _MOST_QUESTIONS, _ROWS_NAMED = 10, 20, 10

TICK_SHEETS = phrase("Tick the sheets to read, below.")
_CHOOSE_BELOW = phrase("Choose what it means, below.")


class Sink(Protocol):
    """Where a reading puts its records, and says how far it has got."""

    def add(self, record: object) -> None: ...

    def progress(self, done: int, total: int) -> None: ...


class Collector:
    """A sink that keeps the records in memory."""

    def __init__(self) -> None:
        self.records: list[Any] = []

    def add(self, record: object) -> None:
        self.records.append(record)

    def progress(self, done: int, total: int) -> None:
        pass


class Reader:
    def __init__(
        self, file: IO[bytes], sink: Sink, form: Form, choices: Choices, lessons: Sequence[Lesson]
    ) -> None:
        meanings = [*(each.name for each in form.meanings), IGNORE]
        check_meanings(phrase("A column"), choices.columns.values(), meanings)
        check_meanings(phrase("A status"), choices.statuses.values(), form.statuses)
        check_meanings(phrase("A row"), choices.rows.values(), form.rows)
        self.choices = choices
        self.finder = Finder(form, choices, lessons)
        self.summary = FileSummary(meanings)
        self._form = form
        self._sink = sink
        self._outcome = Outcome(summary=self.summary)
        self._tables: list[Table] = []
        self._watched: list[tuple[int, Suspicion]] = []  # columns of the table being read
        self._left_out: dict[tuple[str, str], LeftOutRows] = {}
        self._unlisted_questions = 0
        self._rows_seen = 0
        self._told_but_unmet = set(choices.rows)
        self._seen: set[int | str] = set()
        # A code such as 0 means something only in its own layout, but a word does in any.
        self._taught_words = {
            key: meaning
            for lesson in lessons
            for key, meaning in lesson.statuses.items()
            if key.isalpha() and len(key) > 2
        }
        named = {folded(name) for each in lessons for name in each.columns}
        named |= set(map(folded, choices.columns))
        every = open_worksheets(file, lambda text: folded(text) in named or form.is_heading(text))
        self.sheets = self._sheets_to_read(every)

    def _sheets_to_read(self, every: list[Worksheet]) -> list[Worksheet]:
        self.summary.sheets = [FileSheet(sheet.name) for sheet in every if sheet.name]
        names = [sheet.name for sheet in self.summary.sheets]
        for name in set(self.choices.sheets) - set(names):
            raise Refusal(
                phrase(
                    "The file has no sheet {name!r}. {advice}",
                    name=name,
                    advice=suggestion(name, names),
                )
            )
        wanted = []
        for sheet in every:
            if next(sheet.rows(), None) is None:
                self.leave_out_sheet(sheet, phrase("It is empty."))
            elif self.choices.sheets and sheet.name not in self.choices.sheets:
                self.leave_out_sheet(sheet, phrase("It was not chosen."))
            elif sheet.is_hidden and not self.choices.sheets:
                self.leave_out_sheet(sheet, phrase("It is hidden."))
            else:
                wanted.append(sheet)
        return wanted

    def leave_out_sheet(self, sheet: Worksheet, reason: str) -> None:
        for each in self.summary.sheets:
            if each.name == sheet.name:
                each.left_out_because = reason

    def only_chosen(self, tables: list[Table]) -> list[Table]:
        """Asks which sheets are meant, if a list is on several. One may be of those who left."""
        if len(tables) > 1 and not self.choices.sheets:
            names = ", ".join(repr(table.sheet.name) for table in tables)
            text = phrase("The file has a list on several sheets: {names}.", names=names)
            advice = option_advice("Choose each with {sheet}.", TICK_SHEETS, sheet="NAME")
            self.ask(FileQuestion(text, "sheet", advice=advice))
        return tables

    def ask_for_columns(self) -> None:
        """Says that no table was found, and offers the likeliest header's columns for mapping."""
        tops = [(sheet, top_rows(sheet)) for sheet in self.sheets]
        rows = [(sheet, top, row) for sheet, top in tops for row in top[:HEADER_WITHIN]]
        if not rows:
            text = phrase("The sheets that have anything in them are left out.")
            advice = option_advice("Name one with {sheet}.", TICK_SHEETS, sheet="")
            self.ask(FileQuestion(text, "sheet", advice=advice))
            return
        sheet, top, header = max(rows, key=lambda each: len(each[2].filled()))
        self._tables.append(self.finder.table(sheet, header, top[top.index(header) + 1 :]))
        text = phrase(
            "The columns were not recognised. {needs} The file has: {names}.",
            needs=self._form.needs,
            names=", ".join(header.filled())[:300],
        )
        advice = option_advice(
            "Name them once, like {column}.",
            phrase("Choose what each column means, below."),
            column=f"{self._form.meanings[0].name}=HEADING",
        )
        self.ask(FileQuestion(text, "column", advice=advice))

    def rows(self, table: Table, above: Callable[[Row], bool] = lambda _: False) -> Iterator[Row]:
        """Gives the table's rows. A row above them is a title, unless `above` deals with it."""
        self._tables.append(table)
        self._watched = [
            (column, suspicion)
            for column in range(len(table.names))
            for suspicion in self._form.suspicions
            if column not in table.meanings
            and re.search(suspicion.heading, _heading_of(table, column))
        ]
        total = sum(sheet.row_count for sheet in self.sheets)
        for row in table.sheet.rows():
            self._rows_seen += 1
            if self._rows_seen % 5000 == 0:
                self._sink.progress(self._rows_seen, total)
            if self._told_but_unmet:
                self._told_but_unmet.discard(self.row_name(table.sheet, row))
            if table.header and row.number == table.header.number:
                continue
            if self.told_about(table.sheet, row) == IGNORE:
                self.leave_out(table, row, phrase("Left out as you asked"))
            elif row.number < table.first_row:
                if not above(row):
                    self.leave_out(table, row, phrase("Above the table"))
            elif table.header and row.cells == table.header.cells:
                self.leave_out(table, row, phrase("The header again"))
            else:
                yield row

    def told_about(self, sheet: Worksheet, row: Row) -> str | None:
        """Gives what `--row` said that this row is."""
        return self.choices.rows.get(self.row_name(sheet, row)) if self.choices.rows else None

    def row_name(self, sheet: Worksheet, row: Row) -> str:
        """Gives the row's name for `--row`."""
        return f"{sheet.name}!{row.number}" if len(self.sheets) > 1 else str(row.number)

    def place_of(self, sheet: Worksheet, row: Row) -> str:
        if len(self.sheets) > 1:
            return phrase("Row {row} of sheet {sheet!r}", row=row.number, sheet=sheet.name)
        return phrase("Row {row}", row=row.number)

    def take(
        self,
        table: Table,
        row: Row,
        records: Sequence[object],
        understood: Callable[[], dict[str, str]],
    ) -> None:
        """Passes on what the row gave, and looks at its unused cells."""
        for record in records:
            self._sink.add(record)
        self.summary.rows_read += 1
        if len(self.summary.preview) < _PREVIEW_ROWS:
            self.summary.preview.append({"row": self.row_name(table.sheet, row), **understood()})
        self.look_at_unused(table, row)

    def look_at_unused(self, table: Table, row: Row) -> None:
        for column, suspicion in self._watched:
            if row.cell(column) != "" and suspicion.matters(table, row, column):
                self._watched = [each for each in self._watched if each[0] != column]
                name = table.names[column]
                text = phrase(
                    "The column {name!r} is not used, but looks like {looks_like}: row {number} "
                    "has {text!r}.",
                    name=name,
                    looks_like=suspicion.looks_like,
                    number=row.number,
                    text=row.text(column)[:40],
                )
                advice = _advice_on_unused(name, suspicion)
                self.ask(FileQuestion(text, "column", name, advice=advice))

    def refuse(self, table: Table, row: Row, column: int | None, reason: object) -> None:
        self._outcome.refused_count += 1
        if len(self._outcome.refused) < MOST_REFUSED_LISTED:
            where = (
                phrase("Sheet {sheet!r}", sheet=table.sheet.name)
                if len(self.choices.sheets) > 1
                else None
            )
            refused = RefusedRow(row.number, row.text(column)[:60], joined([where, reason], ": "))
            self._outcome.refused.append(refused)

    def is_new(self, record: int | str) -> bool:
        """Tells whether the file has not had this number or code yet, and counts it if it has."""
        if record in self._seen:
            self._outcome.repeated += 1
            return False
        self._seen.add(record)
        return True

    def leave_out(self, table: Table, row: Row, reason: str) -> None:
        key = table.sheet.name, reason
        if key not in self._left_out:
            self._left_out[key] = LeftOutRows(*key, example=quoted(row))
        group = self._left_out[key]
        group.count += 1
        if len(group.first_rows) < _ROWS_NAMED:
            group.first_rows.append(row.number)

    def ask(self, question: FileQuestion) -> None:
        """Stops the import. The reading goes on, so that all questions are asked at once."""
        asked = self.summary.questions
        if question.subject and any(
            (each.about, each.subject) == (question.about, question.subject) for each in asked
        ):
            return
        if len(asked) < _MOST_QUESTIONS:
            asked.append(question)
        else:
            self._unlisted_questions += 1

    def ask_about_row(self, sheet: Worksheet, row: Row, why: str, answers: Sequence[str]) -> None:
        name = self.row_name(sheet, row)
        options = [f'"{name}={each}"' for each in answers]
        advice = option_advice("Settle it with {row}.", _CHOOSE_BELOW, row=options)
        text = phrase(
            "{place} ({cells}) {why}.", place=self.place_of(sheet, row), cells=quoted(row), why=why
        )
        self.ask(FileQuestion(text, "row", name, list(answers), advice))

    def status_of(
        self, table: Table, row: Row, known: Callable[[str], str | None], *, ask: bool = True
    ) -> str | None:
        """Gives the meaning of the row's status, and asks for it if neither we nor `known` can."""
        text = row.text(table.column("status"))[:60]
        key = status_key(text)
        meaning = table.statuses.get(key) or known(key) or self._taught_words.get(key)
        if meaning is None and ask:
            answers, place = list(self._form.statuses), self.place_of(table.sheet, row)
            options = [f'"{text}={each}"' for each in answers]
            question = phrase("{place}: The status {text!r} is not known.", place=place, text=text)
            advice = option_advice("Teach it once, with {status}.", _CHOOSE_BELOW, status=options)
            self.ask(FileQuestion(question, "status", text or " ", answers, advice))
        return meaning

    def finish(self) -> Outcome:
        for name in self.choices.columns:
            if all(column_named(table, name) is None for table in self._tables):
                names = [each for table in self._tables for each in table.names]
                text = phrase(
                    "The file has no column {name!r}. {advice}",
                    name=name,
                    advice=suggestion(name, names),
                )
                self.ask(FileQuestion(text))
        for name in sorted(self._told_but_unmet) if not self.summary.questions else ():
            self.ask(FileQuestion(phrase("What was read has no row {name}.", name=name)))
        if self._unlisted_questions:
            self.summary.questions.append(
                FileQuestion(phrase("… and {count} more.", count=self._unlisted_questions))
            )
        if not (self.summary.rows_read or self._outcome.refused_count or self.summary.questions):
            self.summary.notes.append(phrase("The file has no rows to take."))
        self.summary.left_out = list(self._left_out.values())
        for table in self._tables:
            self.summary.columns += _columns_of(table)
            if table.header and (self.choices.columns or self.choices.statuses):
                lesson = Lesson(signature(table.header), table.told, table.statuses)
                self._outcome.lessons.append(lesson)
        return self._outcome


def _advice_on_unused(name: str, suspicion: Suspicion) -> str:
    if suspicion.remedy:
        page = phrase("Then choose “Leave out” for the column.")
        ignoring = option_advice("Then add {column}.", page, column=f'"{IGNORE}={name}"')
        return joined([suspicion.remedy, ignoring])
    if meaning := suspicion.meaning:
        mapping = option_advice("Give it a meaning, like {column},", column=f'"{meaning}={name}"')
        page = phrase("Give it a meaning below, or choose “Leave out”.")
    else:
        mapping = option_advice("Delete such rows,")
        page = phrase("Delete such rows from the file, or choose “Leave out” for the column.")
    ignoring = option_advice("or wave it through with {column}.", page, column=f'"{IGNORE}={name}"')
    return joined([mapping, ignoring])


def quoted(row: Row) -> str:
    return " | ".join(" ".join(text[:80].split()) for text in row.filled()[:20])[:80]


def _heading_of(table: Table, column: int) -> str:
    """Gives the folded heading, even where it repeats an earlier one and so is not the name."""
    return folded(table.header.text(column)) if table.header else ""


def _columns_of(table: Table) -> Iterator[FileColumn]:
    for column, name in enumerate(table.names):
        example = next(filter(None, (row.text(column)[:40] for row in table.sample)), "")
        meaning = table.meanings.get(column)
        if example or meaning or not name.startswith("#"):
            yield FileColumn(table.sheet.name, name, meaning, example)
