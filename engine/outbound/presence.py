"""Noticing that no node could take callbacks: STOPs may then be waiting in a gateway's queue.

Every node writes the time into one row each second. A gap in those beats is an outage. Paid
sending waits for a while after one, so that the gateway's retries of STOPs arrive first.
"""

from datetime import datetime, timedelta

from engine.core import Core
from engine.database.pool import Sql

_OUTAGE = timedelta(minutes=1)

# Notes that a node is here now. If none has been since $2, this is also the end of an outage.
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
    """None if it need not wait."""
    row = await sql.fetchrow("SELECT seen_at, returned_at FROM presence")
    if row is None:
        return None
    # If the last beat is old, this is the moment of return, and no beat has noted it yet.
    returned_at: datetime | None = now if row["seen_at"] < now - _OUTAGE else row["returned_at"]
    until = returned_at + timedelta(seconds=wait_seconds) if returned_at else None
    return until if until and until > now else None
