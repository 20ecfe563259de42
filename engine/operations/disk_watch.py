"""Looking at the database's disk, and logging when it fills or has room again."""

import structlog

from engine.core import Core
from engine.database import disk
from engine.database.disk import DiskState
from engine.errors import DiskFull, Unavailable

_TRIAL_EVERY_SECONDS = 30

_log = structlog.get_logger()


async def look(core: Core, *, trial_every_seconds: float = 0) -> DiskState:
    """Says how the disk is. Frequent callers reuse a trial write that succeeded not long ago."""
    known = core.database.disk
    if known.is_trial_due(trial_every_seconds):
        try:
            async with core.database.connection() as sql:
                await disk.try_writing(sql)
        except DiskFull:
            known.note_trial(has_room=False)
        else:
            known.note_trial(has_room=True)
    return known.state()


async def watch_disk(core: Core) -> bool:
    """Logs each change, once. It is one of a node's jobs."""
    known = core.database.disk
    try:
        now = await look(core, trial_every_seconds=_TRIAL_EVERY_SECONDS)
    except Unavailable:  # the other jobs say that
        now = known.state()
    before, known.last_logged = known.last_logged, now
    if (now.is_full, now.is_low) == (before.is_full, before.is_low):
        return False
    if now.is_full:
        _log.error("disk_full", advice=str(now.trouble))
    elif now.is_low:
        _log.warning("disk_low", advice=str(now.trouble))
    else:
        _log.info("disk_has_room")
    return False
