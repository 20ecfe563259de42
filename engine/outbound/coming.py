"""What is going to be pushed: ordered pushes and schedules' slots, on one calendar."""

from datetime import datetime, timedelta
from itertools import islice, takewhile

from msgspec import Struct

from engine.core import Core
from engine.outbound.schedules import slots_ahead

DAYS_AHEAD, _MOST_OF_EACH = 28, 200

# The open pushes that are to go between two times.
_ORDERED = f"""
    SELECT send_at, channel, id FROM pushes WHERE state IN ('scheduled', 'sending', 'paused')
        AND send_at BETWEEN $1 AND $2 ORDER BY send_at LIMIT {_MOST_OF_EACH}
"""


class Coming(Struct, frozen=True):
    at: datetime
    channel: str
    push_id: int | None = None
    schedule: str | None = None


async def coming(core: Core) -> list[Coming]:
    async with core.transaction() as tx:
        until = tx.now + timedelta(days=DAYS_AHEAD)
        found = [Coming(*row) for row in await tx.sql.fetch(_ORDERED, tx.now, until)]
        ahead = await slots_ahead(tx)
    for name, schedule in tx.catalogue.schedules.items():
        slots = takewhile(lambda slot: slot <= until, ahead[name])
        found += [
            Coming(at, schedule.channel, schedule=name) for at in islice(slots, _MOST_OF_EACH)
        ]
    return sorted(found, key=lambda each: each.at)
