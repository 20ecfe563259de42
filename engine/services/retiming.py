"""Starting a schedule that is new or newly timed, without sending today's slot a second time."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from engine.catalogue.model import Catalogue
from engine.catalogue.past import Past, lineage_of
from engine.core import Transaction
from subscriptions.schedule import resume_after

# Its own slots, and those of any schedule on its channel that is no longer in the catalogue.
_GONE = """
    SELECT slot_at FROM schedule_slots s LEFT JOIN pushes p ON p.id = s.push_id
    WHERE slot_at > $1 AND s.state IN ('sent', 'fetching') AND coalesce(p.channel = ANY($2), true)
        AND (schedule = $3 OR (schedule <> ALL($4) AND p.id IS NOT NULL))
"""


async def restart_schedules(tx: Transaction, new: Catalogue, past: Past) -> None:
    timings = {name: _timing(new, name) for name in new.schedules}
    await tx.sql.execute(
        "DELETE FROM schedule_cursors "
        "WHERE (schedule, timing) NOT IN (SELECT * FROM unnest($1::text[], $2::text[]))",
        *(list(timings), list(timings.values())),
    )
    running = {row[0] for row in await tx.sql.fetch("SELECT schedule FROM schedule_cursors")}
    for name in timings.keys() - running:
        query = "INSERT INTO schedule_cursors VALUES ($1, $2, $3)"
        await tx.sql.execute(query, name, timings[name], await _restarts_after(tx, new, past, name))


async def would_go_on_after(tx: Transaction, new: Catalogue, name: str) -> datetime:
    """The moment after which a schedule's slots would be sent, if `new` were applied now."""
    query = "SELECT through FROM schedule_cursors WHERE schedule = $1 AND timing = $2"
    through: datetime | None = await tx.sql.fetchval(query, name, _timing(new, name))
    return max(through or await _restarts_after(tx, new, tx.revision.past, name), tx.now)


def _timing(catalogue: Catalogue, name: str) -> str:
    return f"{catalogue.schedules[name].cron} {catalogue.timezone}"


async def _restarts_after(tx: Transaction, new: Catalogue, past: Past, name: str) -> datetime:
    schedule, zone = new.schedules[name], ZoneInfo(new.timezone)
    channels = lineage_of(past, new, schedule.channel).names
    rows = await tx.sql.fetch(_GONE, tx.now - timedelta(days=32), channels, name, [*new.schedules])
    gone = [row["slot_at"] for row in rows]
    return resume_after(schedule.cron, zone, gone, tx.now, {zone, tx.revision.calendar.zone})
