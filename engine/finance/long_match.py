"""The match that follows an upload, made in a process of its own if it is a long one.

A match holds every line and every charge of its period in memory, which for a million of each is
more than a node can spare. So a child with its own connection to the database makes it, and writes
two things to a temporary file: the match cut to its first rows, and then all of it as JSON.
"""

import asyncio
import os
import pickle
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import IO, Any

from msgspec import Struct
from msgspec.structs import replace

from engine.clock import Clock
from engine.core import Core
from engine.files import child, isolation
from engine.files.sheets import Sheet, as_json
from engine.finance import statements
from engine.settings import Settings

LONG_FROM_ROWS = 10_000
_FIRST_ROWS = 1000

# Each count stops at the bound, so this is quick however much there is.
_IS_LONG = """
    SELECT (SELECT count(*) FROM (SELECT FROM statement_lines WHERE statement_id = s.id LIMIT $2) l)
         + (SELECT count(*) FROM (SELECT FROM ledger_entries
                                  WHERE s.is_itemised AND posting_day >= s.first_day - 4
                                  LIMIT $2) e) >= $2
    FROM statements s WHERE id = $1
"""


class _Job(Struct, frozen=True):
    database_url: str
    statement_id: int
    beside: dict[str, Any]  # more to put beside the rows


async def first_rows(core: Core, statement_id: int) -> Sheet:
    """Gives the match's sums, and at least its first thousand differences."""
    if not await _is_long(core, statement_id):
        return await statements.matched(core, statement_id)
    async with _made_apart(_Job(core.database_url, statement_id, {})) as (sheet, _):
        return sheet


async def json_pieces(core: Core, statement_id: int, **beside: Any) -> AsyncIterator[bytes]:
    if not await _is_long(core, statement_id):
        yield as_json(await _matched(core, statement_id, beside))
        return
    async with _made_apart(_Job(core.database_url, statement_id, beside)) as (_, file):
        while piece := await asyncio.to_thread(file.read, 2**18):
            yield piece


async def _is_long(core: Core, statement_id: int) -> bool:
    async with core.database.patient() as sql:
        return bool(await sql.fetchval(_IS_LONG, statement_id, LONG_FROM_ROWS))


async def _matched(core: Core, statement_id: int, beside: dict[str, Any]) -> Sheet:
    sheet = await statements.matched(core, statement_id)
    return replace(sheet, about=sheet.about | beside)


@asynccontextmanager
async def _made_apart(job: _Job) -> AsyncIterator[tuple[Sheet, IO[bytes]]]:
    with tempfile.TemporaryFile() as file:
        async with (
            isolation.turn(),
            isolation.started(__name__, [file], job, os.environ) as process,
        ):
            assert process.stdout
            said = await process.stdout.read()
            if await process.wait():
                raise RuntimeError(f"The match failed ({process.returncode}): {said[-2000:]!r}")
        file.seek(0)
        yield pickle.load(file), file


async def _make(job: _Job, file: IO[bytes]) -> None:
    async with Core.open(job.database_url, Settings(os.environ), Clock()) as core:
        sheet = await _matched(core, job.statement_id, job.beside)
    pickle.dump(replace(sheet, rows=sheet.rows[:_FIRST_ROWS]), file)
    file.write(as_json(sheet))


if __name__ == "__main__":
    sys.stderr = sys.stdout  # which the node reads
    child.give_way_to_the_node()
    with os.fdopen(int(sys.argv[1]), "wb") as output:
        asyncio.run(_make(pickle.load(sys.stdin.buffer), output))
