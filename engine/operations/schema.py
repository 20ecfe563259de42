"""Our tables and sequences, as PostgreSQL's own catalogs list them."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from engine.database.pool import Sql

# Whatever the migrations made lies beside their own table, and has the same owner.
_OURS = """
    SELECT c.oid, c.relname, c.relkind FROM pg_class c JOIN pg_class m
        ON (m.relnamespace, m.relowner) = (c.relnamespace, c.relowner) AND m.oid <> c.oid
    WHERE m.oid = 'schema_migrations'::regclass
"""

_TABLES = f"""
    SELECT relname, array_agg(attname::text ORDER BY attnum)
    FROM ({_OURS}) ours JOIN pg_attribute ON attrelid = ours.oid
    WHERE relkind = 'r' AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
    GROUP BY relname ORDER BY relname
"""

_SEQUENCES = f"""
    SELECT relname, CASE relkind WHEN 'S' THEN pg_sequence_last_value(oid) END
    FROM ({_OURS}) ours WHERE relkind = 'S' ORDER BY relname
"""

# How to take each away and put it back. Only a superuser could switch a foreign key off instead.
_OBSTACLES = f"""
    WITH ours AS ({_OURS})
    SELECT 1, format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname),
           format('ALTER TABLE %s ADD CONSTRAINT %I %s',
                  conrelid::regclass, conname, pg_get_constraintdef(c.oid))
    FROM pg_constraint c JOIN ours ON ours.oid = conrelid WHERE contype = 'f'
    UNION ALL
    SELECT 2, format('DROP INDEX %s', indexrelid::regclass), pg_get_indexdef(indexrelid)
    FROM pg_index JOIN ours ON ours.oid = indrelid WHERE NOT (indisunique OR indisexclusion)
    UNION ALL
    SELECT 3, format('ALTER TABLE %s DISABLE TRIGGER USER', oid::regclass),
           format('ALTER TABLE %s ENABLE TRIGGER USER', oid::regclass)
    FROM ours WHERE relkind = 'r'
    ORDER BY 1
"""


async def tables(sql: Sql) -> dict[str, list[str]]:
    """With the columns that hold data of their own."""
    return dict(map(tuple, await sql.fetch(_TABLES)))


async def sequences(sql: Sql) -> dict[str, int]:
    return {name: last for name, last in await sql.fetch(_SEQUENCES) if last is not None}


def listed(names: dict[str, list[str]]) -> str:
    return ", ".join('"{}"'.format(name.replace('"', '""')) for name in names)


@asynccontextmanager
async def open_for_loading(sql: Sql) -> AsyncIterator[None]:
    """Tables may be filled in any order, and no trigger fires. Foreign keys are checked after."""
    obstacles = await sql.fetch(_OBSTACLES)
    await sql.execute(";".join(away for _, away, _ in obstacles))
    yield
    await sql.execute(";".join(back for _, _, back in reversed(obstacles)))
