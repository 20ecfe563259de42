"""Numbered, forward-only migrations."""

import hashlib
from pathlib import Path

import asyncpg

from engine.database import locks
from engine.database.pool import Sql, connect, losing_as_unavailable
from engine.errors import Refusal

_BOOKKEEPING = """
    CREATE TABLE IF NOT EXISTS schema_migrations (
        version    integer PRIMARY KEY,
        name       text NOT NULL,
        digest     text NOT NULL,
        applied_at timestamptz NOT NULL DEFAULT now()
    )
"""


def migration_files() -> list[Path]:
    """From inside the wheel, or from `sql/` in a checkout."""
    packaged = Path(__file__).with_name("migrations")
    folder = packaged if packaged.is_dir() else Path(__file__).parents[2] / "sql"
    return sorted(folder.glob("[0-9]*.sql"))


async def migrate(url: str, files: list[Path] | None = None) -> None:
    """All or nothing, under a lock, so that nodes may start together."""
    sql = await connect(url)
    try:
        with losing_as_unavailable():
            await _check_server(sql)
            async with sql.transaction():
                await sql.execute(f"SELECT pg_advisory_xact_lock({locks.MIGRATIONS})")
                await _apply(sql, files or migration_files())
    except asyncpg.InsufficientPrivilegeError as error:
        raise Refusal(f"The database user may not set up Piippu's tables: {error}") from None
    finally:
        sql.terminate()


async def _check_server(sql: Sql) -> None:
    if (major := sql.get_server_version().major) < 15:
        raise Refusal(f"Piippu needs PostgreSQL 15 or newer, and this is {major}.")
    if (encoding := await sql.fetchval("SHOW server_encoding")) != "UTF8":
        raise Refusal(f"The database's encoding is {encoding}. Create it with ENCODING 'UTF8'.")


async def _apply(sql: Sql, files: list[Path]) -> None:
    await sql.execute(_BOOKKEEPING)
    rows = await sql.fetch("SELECT version, digest FROM schema_migrations")
    applied = {row["version"]: row["digest"] for row in rows}
    known = {int(file.name.partition("_")[0]): file for file in files}
    if applied.keys() - known.keys():
        raise Refusal(
            f"The database is newer than this Piippu: its schema is at version {max(applied)}, "
            f"and this code knows up to {max(known)}. Upgrade Piippu."
        )
    for version, file in known.items():
        script = file.read_text(encoding="utf-8")
        digest = hashlib.sha256(script.encode()).hexdigest()
        if version not in applied:
            await sql.execute(script)
            await sql.execute(
                "INSERT INTO schema_migrations VALUES ($1, $2, $3)", version, file.name, digest
            )
        elif applied[version] != digest:
            raise Refusal(f"The database was set up with a different {file.name} from this one.")
