"""What the imports of subscribers, blocks and codes share: their steps and their result."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Generic, TypeVar

from msgspec import Struct, field

from engine.core import Core
from engine.errors import joined
from engine.files.choices import Lesson
from engine.files.isolation import Read, Source, read_isolated
from engine.files.summary import MOST_REFUSED_LISTED, FileSummary, Outcome, RefusedRow, Unclear
from engine.files.tables import Row
from engine.records import file_lessons, running_imports
from engine.staff import audit

_Record = TypeVar("_Record")


class Imported(Struct):
    is_dry_run: bool
    added: int = 0
    already_there: int = 0
    refused: list[RefusedRow] = []  # the first 10,000
    refused_count: int = 0
    file: FileSummary = field(default_factory=FileSummary)

    def refuse(self, row: Row, column: int, reason: object) -> None:
        self.refused_count += 1
        if len(self.refused) < MOST_REFUSED_LISTED:
            self.refused.append(RefusedRow(row.number, row.text(column)[:60], joined([reason])))


class ListImport(Generic[_Record]):
    """A list that has been read, and whose records are yet to be stored."""

    def __init__(
        self,
        read: Read[Outcome],
        record_type: type[_Record],
        tracker: running_imports.Tracker,
        dry_run: bool,
    ) -> None:
        self._read = read
        self._record_type = record_type
        self._tracker = tracker
        outcome = read.outcome
        self.result = Imported(
            dry_run,
            already_there=outcome.repeated,
            refused=outcome.refused,
            refused_count=outcome.refused_count,
            file=outcome.summary,
        )

    async def batches(self) -> AsyncIterator[Sequence[_Record]]:
        stage: running_imports.Stage = "checking" if self.result.is_dry_run else "storing"
        done, total = 0, self.result.file.rows_read
        for batch in self._read.batches(self._record_type):
            yield batch
            done += len(batch)
            await self._tracker.note(stage, min(done, total), total)


@asynccontextmanager
async def importing(
    core: Core,
    kind: file_lessons.Kind,
    data: Source,
    reading: Callable[..., Outcome],
    record_type: type[_Record],
    *,
    dry_run: bool,
) -> AsyncIterator[ListImport[_Record]]:
    """Reads the whole file first, so that a question stops the import before anything is stored."""
    lessons: Sequence[Lesson] = await file_lessons.load(core, kind)
    async with (
        running_imports.tracking(core, kind, audit.actor.get()) as tracker,
        read_isolated(data, partial(reading, lessons=lessons), Outcome, tracker.reading) as read,
    ):
        if read.outcome.summary.questions:
            raise Unclear(read.outcome.summary)
        yield ListImport(read, record_type, tracker, dry_run)
        if read.outcome.lessons and not dry_run:
            async with core.transaction() as tx:
                await file_lessons.keep(tx.sql, kind, read.outcome.lessons)
