"""A table as a stream of bytes, for the CLI and the API alike."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from engine.errors import Refusal, phrase
from engine.files.sheets import MEDIA_TYPES, Sheet, as_csv, as_json, csv_header
from engine.files.workbook import Workbook

Rows = Sequence[Sequence[Any]]


def check_format(form: str) -> None:
    if form not in MEDIA_TYPES:
        raise Refusal(phrase("format must be one of {names}.", names=", ".join(MEDIA_TYPES)))


async def stream(
    sheet: Sheet, form: str, more: AsyncIterator[Rows] | None = None
) -> AsyncIterator[bytes]:
    """A workbook may have `more` rows than fit in memory."""
    check_format(form)
    if form == "json":
        yield as_json(sheet)
    elif form != "xlsx":
        yield await asyncio.to_thread(as_csv, sheet, finnish=form == "csv-fi")
    else:
        with tempfile.TemporaryFile() as file:
            book = Workbook(file, sheet)
            await asyncio.to_thread(book.add, sheet.rows)
            if more:
                async for rows in more:
                    await asyncio.to_thread(book.add, rows)
            await asyncio.to_thread(book.close)
            file.seek(0)
            while chunk := file.read(2**20):
                yield chunk


async def stream_long(sheet: Sheet, form: str, rows: AsyncIterator[Rows]) -> AsyncIterator[bytes]:
    """For a sheet that has no rows of its own, and more to come than fit in memory."""
    check_format(form)
    if form == "xlsx":
        async for chunk in stream(sheet, form, rows):
            yield chunk
    elif form == "json":
        yield msgspec.json.encode({**sheet.about, "rows": []}).removesuffix(b"]}")
        between = b"\n"
        async for some in rows:
            named = (dict(zip(sheet.columns, row, strict=True)) for row in some)
            yield between + b",\n".join(map(msgspec.json.encode, named))
            between = b",\n"
        yield b"\n]}\n"
    else:
        yield (header := csv_header(sheet.columns, finnish=form == "csv-fi"))
        async for some in rows:
            part = replace(sheet, rows=some)
            yield (await asyncio.to_thread(as_csv, part, finnish=form == "csv-fi"))[len(header) :]
