"""The account of a file: what became of each sheet, row and column, and what is still unclear."""

from typing import Literal

from msgspec import Struct

from engine.errors import Refusal, for_api, joined, phrase, reworded
from engine.files.choices import Lesson

MOST_REFUSED_LISTED = 10_000


class FileSheet(Struct):
    name: str
    left_out_because: str | None = None


class FileColumn(Struct, frozen=True):
    sheet: str
    name: str  # its heading, or `#3` if it has none of its own
    meaning: str | None  # None if it is left out
    example: str


class LeftOutRows(Struct):
    """Rows of one sheet that were left out for one reason."""

    sheet: str
    reason: str
    count: int = 0
    first_rows: list[int] = []
    example: str = ""


class FileQuestion(Struct, frozen=True):
    """Something that stops the import. `about` names the option that answers it, if one does."""

    text: str
    about: Literal["column", "status", "row", "sheet", "vat"] | None = None
    subject: str = ""  # the column, status or row, as that option names it
    answers: list[str] = []  # the meanings that a status or a row can be given
    advice: str = ""  # how to answer it

    @property
    def in_full(self) -> str:
        """Gives both as one line, in which nothing from the file can steer a terminal."""
        line = joined([self.text, self.advice])
        return reworded(_printable(line), api=_printable(for_api(line)), page=line)


def _printable(line: str) -> str:
    return "".join(each if each.isprintable() else " " for each in line)


class FileSummary(Struct):
    meanings: list[str] = []  # that a column can be given in this kind of file
    sheets: list[FileSheet] = []  # of a workbook
    columns: list[FileColumn] = []
    preview: list[dict[str, str]] = []  # the first rows, as they were understood
    rows_read: int = 0
    sum_cents: int | None = None
    left_out: list[LeftOutRows] = []
    notes: list[str] = []
    questions: list[FileQuestion] = []


class RefusedRow(Struct, frozen=True, order=True):
    row: int
    value: str
    reason: str


class Outcome(Struct, kw_only=True):
    """All that comes of reading a file, other than its records."""

    summary: FileSummary
    lessons: list[Lesson] = []
    refused: list[RefusedRow] = []  # the first of them
    refused_count: int = 0
    repeated: int = 0  # numbers or codes that came again, and were passed on only once


class Unclear(Refusal):
    """The file was not imported. `summary` has how far it was understood."""

    def __init__(self, summary: FileSummary) -> None:
        questions = (each.in_full for each in summary.questions)
        super().__init__(joined([phrase("Nothing was imported."), *questions], "\n  "))
        self.summary = summary
