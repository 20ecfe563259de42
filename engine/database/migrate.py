"""Numbered, forward-only migrations."""

import hashlib
from collections.abc import AsyncIterator, Mapping
from contextlib import ExitStack, asynccontextmanager, nullcontext
from pathlib import Path

import asyncpg

from engine.database import locks, server_settings
from engine.database.pool import Sql, connect_to_write, losing_as_unavailable
from engine.database.progress import Say, shown, to_log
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


async def migrate(url: str, files: list[Path] | None = None, say: Say = to_log) -> None:
    async with setting_up(url) as sql:
        await apply(sql, files or migration_files(), say)


@asynccontextmanager
async def setting_up(url: str, **session: str) -> AsyncIterator[Sql]:
    """All or nothing, under a lock, so that nodes may start together."""
    try:
        sql = (await connect_to_write(url, **session)).sql
        with ExitStack() as stack, losing_as_unavailable():
            stack.callback(sql.terminate)
            await check_server(sql)
            await sql.execute(f"BEGIN; SELECT pg_advisory_xact_lock({locks.MIGRATIONS})")
            yield sql
            await sql.execute("COMMIT")
    except (asyncpg.InsufficientPrivilegeError, asyncpg.InvalidSchemaNameError) as error:
        raise Refusal(f"The database user may not set up Piippu's tables: {error}") from None


async def check_server(sql: Sql) -> None:
    server_settings.check_version(sql)
    if (encoding := await sql.fetchval("SHOW server_encoding")) != "UTF8":
        raise Refusal(f"The database's encoding is {encoding}. Create it with ENCODING 'UTF8'.")
    if await sql.fetchval("SELECT current_schema() IS NULL"):
        raise Refusal(
            f"The database has no schema {await sql.fetchval('SHOW search_path')} that this user "
            "may use. Create it, or correct schema or search_path in PIIPPU_DATABASE_URL."
        )


async def applied(sql: Sql) -> dict[int, str]:
    """Each version's digest. Empty where Piippu has not been set up."""
    if not await sql.fetchval("SELECT to_regclass('schema_migrations') IS NOT NULL"):
        return {}
    return dict(map(tuple, await sql.fetch("SELECT version, digest FROM schema_migrations")))


def still_to_apply(done: Mapping[int, str], files: list[Path], to: str = "database") -> list[Path]:
    known = {_version(file): file for file in files}
    if done.keys() - known.keys():
        raise Refusal(
            f"The {to} is newer than this Piippu: its schema is at version {max(done)}, "
            f"and this code knows up to {max(known)}. Upgrade Piippu."
        )
    for version, digest in done.items():
        if digest != _digest(file := known[version]):
            raise Refusal(f"The {to} was set up with a different {file.name} from this one.")
    return [file for version, file in known.items() if version not in done]


async def apply(sql: Sql, files: list[Path], say: Say = to_log) -> None:
    """`say` is told of an upgrade's progress. Setting up a new database is quick, and silent."""
    await sql.execute(_BOOKKEEPING)
    done = await applied(sql)
    due = still_to_apply(done, files)
    for number, file in enumerate(due, 1):
        title = f"Applying {file.name}, {number} of {len(due)}"
        async with shown(sql, title, say) if done else nullcontext():
            await sql.execute(file.read_text(encoding="utf-8"))
        query = "INSERT INTO schema_migrations VALUES ($1, $2, $3)"
        await sql.execute(query, _version(file), file.name, _digest(file))


def _version(file: Path) -> int:
    return int(file.name.partition("_")[0])


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_text(encoding="utf-8").encode()).hexdigest()
