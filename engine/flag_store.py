"""Flags' SQL."""

from collections.abc import Collection, Sequence
from datetime import datetime

from msgspec.structs import astuple

from engine.database.pool import Sql, execute_for
from engine.flags import Flag, Kind


async def raise_all(sql: Sql, flags: Sequence[Flag], now: datetime) -> None:
    query = """
        INSERT INTO flags (raised_at, kind, subject, message_id, detail)
        SELECT $1, * FROM unnest($2::text[], $3::text[], $4::bigint[], $5::text[])
        ON CONFLICT DO NOTHING
    """
    await execute_for(sql, query, list(map(astuple, flags)), now)


async def resolve(
    sql: Sql, kinds: Collection[Kind], subjects: Collection[str], now: datetime
) -> None:
    query = """
        UPDATE flags SET resolved_at = $3
        WHERE kind = ANY($1) AND subject = ANY($2) AND resolved_at IS NULL
    """
    if subjects:
        await sql.execute(query, kinds, subjects, now)
