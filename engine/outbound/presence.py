"""Noticing that no node could take callbacks: STOPs may then be waiting in a gateway's queue."""

from datetime import datetime, timedelta

from engine.core import Core
from engine.database.pool import Sql

_OUTAGE = timedelta(minutes=1)

_BEAT = """
    INSERT INTO presence (seen_at) VALUES ($1)
    ON CONFLICT (only_row) DO UPDATE SET seen_at = $1,
        returned_at = CASE WHEN presence.seen_at < $2 THEN $1 ELSE presence.returned_at END
    WHERE presence.seen_at < $1
"""


async def beat(core: Core) -> bool:
    async with core.database.connection() as sql:
        now = core.clock.now()
        await sql.execute(_BEAT, now, now - _OUTAGE)
    return False


async def paid_sending_waits_until(sql: Sql, now: datetime, wait_seconds: int) -> datetime | None:
    row = await sql.fetchrow("SELECT seen_at, returned_at FROM presence")
    # If the last beat is old, this is the moment of return, and no beat has noted it yet.
    returned_at = row and (now if row["seen_at"] < now - _OUTAGE else row["returned_at"])
    until = returned_at + timedelta(seconds=wait_seconds) if returned_at else None
    return until if until and until > now else None
