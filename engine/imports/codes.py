"""Filling a pool of one-time codes."""

import asyncio
import re

from engine.core import Core
from engine.database.pool import chunks, row_count
from engine.errors import Refusal, named
from engine.files.tables import Table, find_table, read_sheets
from engine.imports.lists import Imported
from engine.records import flag_store, flags
from engine.staff import audit

_HEADINGS = {"code": ("code", "codes", "koodi", "koodit", "kod", "voucher", "pin")}

_ADD = """
    INSERT INTO codes (pool, added_at, code) SELECT $1, $2, unnest($3::text[])
    ON CONFLICT DO NOTHING
"""


async def import_codes(core: Core, pool: str, data: bytes, *, dry_run: bool = False) -> Imported:
    """A code that the pool has ever had is not added again."""
    await core.refresh()
    named(
        "pool",
        pool,
        {k.code_pool: k for k in core.revision.catalogue.keywords.values() if k.code_pool},
    )
    result = Imported(dry_run)
    codes = await asyncio.to_thread(_read, data, result)
    query = "SELECT count(*) FROM codes WHERE pool = $1 AND code = ANY($2)"
    for chunk in chunks(list(dict.fromkeys(codes)), 10_000):
        async with core.transaction() as tx:
            if dry_run:
                result.added += len(chunk) - await tx.sql.fetchval(query, pool, chunk)
            elif added := row_count(await tx.sql.execute(_ADD, pool, tx.now, chunk)):
                result.added += added
                await audit.record(tx, "codes imported", f"{added} to pool {pool}")
                await flag_store.resolve(tx.sql, [flags.Kind.POOL_EMPTY], [f"pool {pool}"], tx.now)
    result.already_there = len(codes) - result.added
    return result


def _read(data: bytes, result: Imported) -> list[str]:
    sheets = read_sheets(data)
    table = find_table(sheets, _HEADINGS, ["code"])
    if table is None and any(cell != "" for row in sheets[0] for cell in row.cells[1:]):
        raise Refusal('The file has several columns. Head the right one "code".')
    table = table or Table({"code": 0}, None, sheets[0])
    column, codes = table.columns["code"], []
    for row in table.rows:
        code = row.text(column)
        if not isinstance(row.cell(column), str) or re.fullmatch(r"\d[.,]\d+E\+\d+", code):
            result.refuse(
                row, column, "A spreadsheet took it for a number, and may have changed it."
            )
        elif not (0 < len(code) <= 100 and code.isprintable()) or (
            " " in code and not table.header
        ):
            result.refuse(
                row, column, "A code is up to 100 characters, with spaces only under a header."
            )
        else:
            codes.append(code)
    return codes


async def pools(core: Core) -> dict[str, int]:
    """How many codes each has left."""
    query = "SELECT pool, count(*) FROM codes WHERE message_id IS NULL GROUP BY pool"
    async with core.transaction() as tx:
        empty = {k.code_pool: 0 for k in tx.catalogue.keywords.values() if k.code_pool}
        return empty | dict(map(tuple, await tx.sql.fetch(query)))
