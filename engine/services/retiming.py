"""Starting a schedule that is new or newly timed, without sending today's slot a second time."""

from datetime import timedelta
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
    timings = {name: f"{each.cron} {new.timezone}" for name, each in new.schedules.items()}
    await tx.sql.execute(
        "DELETE FROM schedule_cursors "
        "WHERE (schedule, timing) NOT IN (SELECT * FROM unnest($1::text[], $2::text[]))",
        *(list(timings), list(timings.values())),
    )
    running = {row[0] for row in await tx.sql.fetch("SELECT schedule FROM schedule_cursors")}
    zone, month_ago = ZoneInfo(new.timezone), tx.now - timedelta(days=32)
    for name in timings.keys() - running:
        schedule = new.schedules[name]
        channels = lineage_of(past, new, schedule.channel).names
        gone = [row[0] for row in await tx.sql.fetch(_GONE, month_ago, channels, name, [*timings])]
        through = resume_after(schedule.cron, zone, gone, tx.now, {zone, tx.revision.calendar.zone})
        query = "INSERT INTO schedule_cursors VALUES ($1, $2, $3)"
        await tx.sql.execute(query, name, timings[name], through)
