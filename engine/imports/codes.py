"""Filling a pool of one-time codes."""

from functools import partial

from engine.core import Core
from engine.database.pool import row_count
from engine.errors import named, phrase
from engine.files.choices import NO_CHOICES, Choices
from engine.files.isolation import Source
from engine.imports.code_reading import read_codes
from engine.imports.lists import Imported, importing
from engine.records import flag_store, flags
from engine.staff import audit

_ALREADY_THERE = "SELECT count(*) FROM codes WHERE pool = $1 AND code = ANY($2)"

_ADD = """
    INSERT INTO codes (pool, added_at, code) SELECT $1, $2, unnest($3::text[])
    ON CONFLICT DO NOTHING
"""


async def import_codes(
    core: Core, pool: str, data: Source, *, dry_run: bool = False, choices: Choices = NO_CHOICES
) -> Imported:
    """A code that the pool has ever had is not added again."""
    await core.refresh()
    named(
        "pool",
        pool,
        {k.code_pool: k for k in core.revision.catalogue.keywords.values() if k.code_pool},
    )
    reading = partial(read_codes, choices=choices)
    async with importing(core, "codes", data, reading, str, dry_run=dry_run) as run:
        async for codes in run.batches():
            async with core.transaction() as tx:
                if dry_run:
                    added = len(codes) - await tx.sql.fetchval(_ALREADY_THERE, pool, codes)
                elif added := row_count(await tx.sql.execute(_ADD, pool, tx.now, codes)):
                    await audit.record(tx, "codes imported", f"{added} to pool {pool}")
                    emptied = [flags.Kind.POOL_EMPTY], [phrase("pool {pool}", pool=pool)]
                    await flag_store.resolve(tx.sql, *emptied, tx.now)
            run.result.added += added
            run.result.already_there += len(codes) - added
    return run.result


async def pools(core: Core) -> dict[str, int]:
    """How many codes each has left."""
    query = "SELECT pool, count(*) FROM codes WHERE message_id IS NULL GROUP BY pool"
    async with core.transaction() as tx:
        empty = {k.code_pool: 0 for k in tx.catalogue.keywords.values() if k.code_pool}
        return empty | dict(map(tuple, await tx.sql.fetch(query)))
