"""The columns and statuses that we have been told about, kept for the next file of that layout."""

from collections.abc import Iterable
from typing import Literal

import msgspec

from engine.core import Core
from engine.database.pool import Sql
from engine.files.choices import Lesson

Kind = Literal["subscribers", "blocks", "codes", "statement"]

_OF_KIND = "SELECT headings, columns, statuses FROM file_lessons WHERE kind = $1 ORDER BY digest"

_KEEP = """
    INSERT INTO file_lessons
    VALUES ($1, sha256(convert_to(rtrim(array_to_string($2::text[], ' ')), 'UTF8')), $2, $3, $4)
    ON CONFLICT (kind, digest) DO UPDATE
    SET columns = excluded.columns, statuses = excluded.statuses
"""


async def load(core: Core, kind: Kind) -> list[Lesson]:
    async with core.transaction() as tx:
        stored = await tx.sql.fetch(_OF_KIND, kind)
    return [
        Lesson(headings, msgspec.json.decode(columns), msgspec.json.decode(statuses))
        for headings, columns, statuses in stored
    ]


async def keep(sql: Sql, kind: Kind, lessons: Iterable[Lesson]) -> None:
    for lesson in lessons:
        told = (msgspec.json.encode(each).decode() for each in (lesson.columns, lesson.statuses))
        await sql.execute(_KEEP, kind, lesson.headings, *told)
