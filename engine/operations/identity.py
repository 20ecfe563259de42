"""A mark that the nodes and commands on one database share, and a restored copy does not."""

from engine.core import Core

_PLACE = """
    SELECT oid || ' ' || extract(epoch FROM pg_postmaster_start_time())
    FROM pg_database WHERE datname = current_database()
"""


async def mark(core: Core) -> str:
    async with core.database.connection() as sql:
        return core.derived_key(f"installation {await sql.fetchval(_PLACE)}")[:8].hex()
