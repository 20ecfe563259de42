"""Finding a sheet's header, and giving each column its meaning.

The header is the row, near the top, whose headings give the most meanings. A column gets its
meaning from the first of these that has one for it: what we were told now, what we were told about
an earlier file with the same headings, and the headings that we know. A known heading counts only
if the values under it fit, since `Numero` may as well hold a shortcode as a subscriber.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import islice

from msgspec import Struct

from engine.errors import Refusal, phrase, term
from engine.files.choices import IGNORE, Choices, Lesson
from engine.files.tables import Row, Worksheet, heading
from engine.files.words import total_label

HEADER_WITHIN, _SAMPLE_ROWS = 50, 200

CellTest = Callable[[Row, int], bool]


class Meaning(Struct, frozen=True):
    name: str
    headings: Sequence[str]  # patterns, the likeliest first
    fits: CellTest | None = None  # at least half of the column's values must pass it
    prefers: CellTest | None = None  # of several columns, the one where most values pass it wins
    also: str | None = None  # a pattern for further columns, if there can be several


class Table(Struct):
    """The part of a sheet that holds data."""

    sheet: Worksheet
    header: Row | None
    first_row: int  # the number of the first row that may be data
    sample: list[Row]  # the first rows, without totals
    names: list[str]  # of the columns: each one's heading, or `#3`
    meanings: dict[int, str] = {}  # by column
    told: dict[str, str] = {}  # the meanings that a person gave, by the column's name
    statuses: dict[str, str] = {}  # likewise, by the folded status

    def column(self, meaning: str) -> int | None:
        return next((column for column, each in self.meanings.items() if each == meaning), None)

    def columns(self, meaning: str) -> list[int]:
        return [column for column, each in self.meanings.items() if each == meaning]

    def has(self, *meanings: str) -> bool:
        """Tells whether it has any of them."""
        return any(each in meanings for each in self.meanings.values())

    def body(self) -> Iterator[Row]:
        """Gives the rows for a look ahead. `Reader.rows` gives them for reading."""
        return (row for row in self.sheet.rows() if row.number >= self.first_row)

    def check_width(self, row: Row) -> None:
        if self.header and any(cell != "" for cell in row.cells[len(self.header.cells) :]):
            raise Refusal(
                phrase("It has more cells than the header. A decimal comma may have split one.")
            )


class Suspicion(Struct, frozen=True):
    """A column with no meaning stops the import if its name and any one of its values match."""

    heading: str  # a pattern, which may match any part of the name
    matters: Callable[[Table, Row, int], bool]
    looks_like: str
    meaning: str | None = None  # the one to suggest, if any would do
    remedy: str | None = None  # what to do instead, if it is not to delete the rows


class Form(Struct, frozen=True, kw_only=True):
    """What one kind of file may have in it."""

    meanings: Sequence[Meaning]
    is_enough: Callable[[Collection[str]], bool]  # of the meanings that a header gives
    needs: str  # the same, in words
    suspicions: Sequence[Suspicion] = ()
    statuses: Sequence[str] = ()  # what a status can be taught to mean
    rows: Sequence[str] = (IGNORE,)  # what a row can be said to be

    def is_heading(self, text: str) -> bool:
        key = folded(text)
        return any(re.fullmatch(each, key) for m in self.meanings for each in m.headings)


def folded(name: str) -> str:
    """Folds a column's name. `Share %` is not `Share`, and `#3` is not `3`."""
    return name if re.fullmatch(r"#\d+", name) else heading(name.replace("%", "pct"))


def signature(header: Row) -> list[str]:
    """Gives the headings by which a later file is known to have the same layout."""
    return _trimmed(list(map(heading, header.cells)))


def _trimmed(headings: list[str]) -> list[str]:
    return headings[: max((i + 1 for i, each in enumerate(headings) if each), default=0)]


class Finder:
    """Finds the tables of one file."""

    def __init__(self, form: Form, choices: Choices, lessons: Sequence[Lesson]) -> None:
        self._form = form
        self._choices = choices
        self._lessons = {tuple(_trimmed(each.headings)): each for each in lessons}

    def headed_table(self, sheet: Worksheet) -> Table | None:
        top, best = top_rows(sheet), None
        named = {folded(name) for name in self._choices.columns}
        for index, row in enumerate(top[:HEADER_WITHIN]):
            texts = row.filled()
            is_known = tuple(signature(row)) in self._lessons or named & set(map(folded, texts))
            if not (is_known or any(map(self._form.is_heading, texts))):
                continue
            table = self.table(sheet, row, top[index + 1 :])
            is_better = best is None or len(table.meanings) > len(best.meanings)
            if is_better and self._form.is_enough(table.meanings.values()):
                best = table
        return best

    def table(
        self, sheet: Worksheet, header: Row | None, body: list[Row], known: Mapping[int, str] = {}
    ) -> Table:
        """Makes the table whose first rows are `body`. `known` has meanings found by the values."""
        sample = [row for row in body if not total_label(row)] or body
        width = max(len(row.cells) for row in (*body, header) if row)
        first_row = header.number + 1 if header else body[0].number
        table = Table(sheet, header, first_row, sample, _names(header, width))
        self._apply_what_was_told(table)
        for column, name in known.items():
            if not table.has(name):
                table.meanings.setdefault(column, name)
        for meaning in self._form.meanings:
            _recognise(table, meaning)
        return table

    def _apply_what_was_told(self, table: Table) -> None:
        lesson = self._lessons.get(tuple(signature(table.header))) if table.header else None
        several = {IGNORE, *(each.name for each in self._form.meanings if each.also)}
        told = _by_column(table, self._choices.columns)
        for column, meaning in _by_column(table, lesson.columns if lesson else {}).items():
            if meaning in several or meaning not in told.values():
                told.setdefault(column, meaning)
        for meaning in set(told.values()) - several:
            if list(told.values()).count(meaning) > 1:
                raise Refusal(
                    phrase("Only one column can be {meaning}.", meaning=term(meaning, "meaning"))
                )
        table.meanings = told
        table.told = {table.names[column]: meaning for column, meaning in told.items()}
        taught = {status_key(text): each for text, each in self._choices.statuses.items()}
        table.statuses = (lesson.statuses if lesson else {}) | taught


def status_key(text: str) -> str:
    """Folds a status. A minus stays, since -1 and 1 are different codes."""
    return "-" * text.startswith("-") + heading(text) or text[:20]


def top_rows(sheet: Worksheet) -> list[Row]:
    return list(islice(sheet.rows(), HEADER_WITHIN + _SAMPLE_ROWS))


def column_named(table: Table, name: str) -> int | None:
    places = [f"#{column + 1}" for column in range(len(table.names))]
    for names in (places, list(map(folded, table.names))):
        if folded(name) in names:
            return names.index(folded(name))
    return None


def _by_column(table: Table, meanings: Mapping[str, str]) -> dict[int, str]:
    found = ((column_named(table, name), meaning) for name, meaning in meanings.items())
    return {column: meaning for column, meaning in found if column is not None}


def _names(header: Row | None, width: int) -> list[str]:
    names, seen = [], {""}
    for column in range(width):
        text = " ".join(header.text(column)[:100].split()) if header else ""
        names.append(f"#{column + 1}" if folded(text) in seen else text)
        seen.add(folded(text))
    return names


def _recognise(table: Table, meaning: Meaning) -> None:
    """Gives the meaning to the free column, or columns, with its heading."""
    free = {
        column: folded(name)
        for column, name in enumerate(table.names)
        if column not in table.meanings
    }
    if table.has(meaning.name):
        if meaning.name in table.told.values():
            return
    elif candidates := [
        column
        for pattern in meaning.headings
        for column, key in free.items()
        if re.fullmatch(pattern, key) and _fits(table, column, meaning.fits)
    ]:
        best = max(candidates, key=lambda column: _passing(table, column, meaning.prefers))
        table.meanings[best] = meaning.name
    for column, key in free.items() if meaning.also else ():
        if re.fullmatch(meaning.also or "", key) and _fits(table, column, meaning.fits):
            table.meanings[column] = meaning.name


def _fits(table: Table, column: int, test: CellTest | None) -> bool:
    filled = sum(row.cell(column) != "" for row in table.sample)
    return test is None or 2 * _passing(table, column, test) >= filled


def _passing(table: Table, column: int, test: CellTest | None) -> int:
    return sum(test(row, column) for row in table.sample if test and row.cell(column) != "")
