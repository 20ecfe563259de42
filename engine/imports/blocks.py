"""Importing a block list."""

from functools import partial

from engine.consent import blocks
from engine.core import Core
from engine.files.choices import NO_CHOICES, Choices
from engine.files.isolation import Source
from engine.imports.block_reading import read_blocks
from engine.imports.lists import Imported, importing

_BLOCKED = "SELECT count(*) FROM subscribers WHERE msisdn = ANY($1) AND blocked_at IS NOT NULL"


async def import_blocks(
    core: Core, data: Source, why: str, *, dry_run: bool = False, choices: Choices = NO_CHOICES
) -> Imported:
    reading = partial(read_blocks, country=core.revision.catalogue.country, choices=choices)
    async with importing(core, "blocks", data, reading, str, dry_run=dry_run) as run:
        async for numbers in run.batches():
            async with core.transaction() as tx:
                if dry_run:
                    added = len(numbers) - await tx.sql.fetchval(_BLOCKED, numbers)
                else:
                    added = await blocks.block_all(tx, numbers, why)
            run.result.added += added
            run.result.already_there += len(numbers) - added
    return run.result
