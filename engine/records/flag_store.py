"""Flags' SQL."""

from collections.abc import Collection, Sequence
from datetime import datetime

import structlog
from msgspec.structs import astuple

from engine.database.pool import Sql
from engine.errors import flat_phrase
from engine.records.flags import Flag, Kind

_log = structlog.get_logger()


async def raise_all(sql: Sql, flags: Sequence[Flag], now: datetime) -> None:
    query = """
        INSERT INTO flags (raised_at, kind, subject, message_id, detail)
        SELECT $1, * FROM unnest($2::text[], $3::text[], $4::bigint[], $5::text[])
        ON CONFLICT DO NOTHING RETURNING kind, subject, detail
    """
    if flags:
        rows = sorted(map(astuple, flags), key=lambda row: row[:2])  # so that none can deadlock
        for kind, subject, detail in await sql.fetch(query, now, *zip(*rows, strict=True)):
            _log.warning("flagged", kind=kind, subject=subject, detail=detail)


async def resolve(
    sql: Sql, kinds: Collection[Kind], subjects: Collection[str], now: datetime
) -> None:
    query = """
        UPDATE flags SET resolved_at = $3
        WHERE kind = ANY($1) AND subject = ANY($2) AND resolved_at IS NULL
    """
    if subjects:
        await sql.execute(query, kinds, subjects, now)


async def set_on_gateway(
    sql: Sql, kind: Kind, gateway: str, detail: str | None, now: datetime
) -> None:
    """Without a detail, the trouble is over."""
    if detail:
        await raise_all(
            sql, [Flag(kind, flat_phrase("gateway {gateway}", gateway=gateway), None, detail)], now
        )
    else:
        await resolve(sql, [kind], [flat_phrase("gateway {gateway}", gateway=gateway)], now)
