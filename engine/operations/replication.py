"""What standbys the database has, and so what a failover could lose."""

import re
from typing import NamedTuple

from engine.database.pool import Sql

# Any user may count the standbys, though only a privileged one may see which is which.
_STANDBYS = """
    SELECT (SELECT count(*) FROM pg_stat_replication) AS connected,
           current_setting('synchronous_standby_names') AS names,
           EXISTS (SELECT FROM pg_replication_slots WHERE slot_type = 'physical') AS has_slots,
           is_synchronous, has_had_standby
    FROM timeline
"""


class Standbys(NamedTuple):
    connected: int
    awaited: int  # how many must have a commit before it is confirmed to us

    @property
    def are_all_synchronous(self) -> bool:
        return 0 < self.connected <= self.awaited


def awaited_by(names: str) -> int:
    """From `synchronous_standby_names`, such as `a, b`, `2 (a, b, c)` or `ANY 1 (a, b)`."""
    if counted := re.match(r"\s*(?:(?:first|any)\s+)?(\d+)\s*\(", names, re.IGNORECASE):
        return int(counted[1])
    return 1 if names.strip() else 0


async def standbys(sql: Sql) -> Standbys:
    [row] = await sql.fetch(_STANDBYS)
    return Standbys(row["connected"], awaited_by(row["names"]))


async def note(sql: Sql) -> bool:
    """Writes down whether all standbys are synchronous, so that a promoted one knows it of itself.

    Tells whether there has ever been a standby. One that is cut off now is the likeliest to lag.
    """
    [row] = await sql.fetch(_STANDBYS)
    is_synchronous = Standbys(row["connected"], awaited_by(row["names"])).are_all_synchronous
    has_had_standby = bool(row["has_had_standby"] or row["connected"] or row["has_slots"])
    if (is_synchronous, has_had_standby) != (row["is_synchronous"], row["has_had_standby"]):
        query = "UPDATE timeline SET is_synchronous = $1, has_had_standby = $2"
        await sql.execute(query, is_synchronous, has_had_standby)
    return has_had_standby
