"""Importing a block list."""

import asyncio

from engine.consent import blocks
from engine.core import Core
from engine.database.pool import chunks
from engine.errors import Refusal
from engine.files.cells import msisdn_in
from engine.imports.lists import Imported, table_of_numbers


async def import_blocks(core: Core, data: bytes, why: str, *, dry_run: bool = False) -> Imported:
    result = Imported(dry_run)
    numbers = await asyncio.to_thread(_read, data, core.revision.catalogue.country, result)
    query = "SELECT count(*) FROM subscribers WHERE msisdn = ANY($1) AND blocked_at IS NOT NULL"
    for chunk in chunks(list(dict.fromkeys(numbers))):
        async with core.transaction() as tx:
            if dry_run:
                result.added += len(chunk) - await tx.sql.fetchval(query, chunk)
            else:
                result.added += await blocks.block_all(tx, chunk, why)
    result.already_there = len(numbers) - result.added
    return result


def _read(data: bytes, country: str, result: Imported) -> list[str]:
    table, numbers = table_of_numbers(data, {}, country), []
    for row in table.rows:
        try:
            numbers.append(msisdn_in(row, table.columns["number"], country))
        except Refusal as refusal:
            result.refuse(row, table.columns["number"], refusal)
    return numbers
