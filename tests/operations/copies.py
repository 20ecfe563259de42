"""Making copies of a world, and looking into them."""

import io

from engine.database.pool import connect
from engine.operations import archive
from engine.operations.backup import back_up
from engine.operations.restore import restore

_RELATIONS = """
    SELECT relname, relkind = 'S' FROM pg_class
    WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'S')
        AND relname <> 'schema_migrations'
"""

_GUARDS = """
    SELECT indexdef FROM pg_indexes WHERE schemaname = 'public'
    UNION ALL SELECT conname FROM pg_constraint
        WHERE connamespace = 'public'::regnamespace AND contype <> 'n' AND convalidated
    UNION ALL SELECT tgname || tgenabled::text || tgrelid::regclass FROM pg_trigger
        WHERE NOT tgisinternal
"""


async def query(url, statement):
    sql = await connect(url)
    try:
        return [tuple(row) for row in await sql.fetch(statement)]
    finally:
        await sql.close()


async def contents(url):
    """Every row and sequence, and what guards them."""
    sql = await connect(url, **archive.SESSION)
    try:
        looks = {"guards": _GUARDS} | {
            name: f"SELECT {'(last_value, is_called)' if is_sequence else 't'}::text FROM {name} t"
            for name, is_sequence in await sql.fetch(_RELATIONS)
        }
        return {name: sorted(map(tuple, await sql.fetch(look))) for name, look in looks.items()}
    finally:
        await sql.close()


async def backup_of(world):
    await back_up(world.database_url, file := io.BytesIO(), world.clock)
    return file.getvalue()


async def switch_to_copy(world, data, url, **options):
    """The gateway and the handsets stay as they are, and so remember what the original did."""
    done = await restore(url, io.BytesIO(data), world.clock, **options)
    world.database_url = url
    await world.restart()
    return done
