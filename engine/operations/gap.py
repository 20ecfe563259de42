"""The time of which a copy knows nothing: since a restored backup, or before a failover.

Whatever the original could have sent or sold in it is taken to have been sent or sold.
"""

from datetime import datetime, timedelta
from itertools import islice, takewhile

from msgspec import Struct

from engine.core import Core, Transaction
from engine.database.pool import row_count
from engine.database.timeline import MOST_IDS_A_SECOND
from engine.errors import NotFound, suggestion
from engine.outbound.schedules import QUEUE_ORDER
from engine.staff import audit
from subscriptions.schedule import slots_after

_SET_ASIDE = 0  # as a code's message_id, which no message has
WITHDRAWALS_KEPT = timedelta(minutes=15)  # in the nodes' spools

_CANCEL_MESSAGES = """
    UPDATE messages SET state = 'cancelled', reason = 'restored', settled_at = $1
    WHERE state = 'queued' AND {which}
"""

_CANCEL_PUSHES = """
    UPDATE pushes SET state = 'cancelled'
    WHERE state IN ('scheduled', 'sending', 'paused') AND (send_at <= $1 OR fan_out_after
        IS DISTINCT FROM 0) RETURNING id
"""

_PAUSE_PUSHES = """
    UPDATE pushes SET state = 'paused'
    WHERE state IN ('scheduled', 'sending') AND created_at >= coalesce($1, created_at) RETURNING id
"""

_PASS_TURNS = """
    INSERT INTO turns_passed (through) VALUES ($1) ON CONFLICT (only_row) DO UPDATE SET through = $1
"""

_DROP_TEXTS = f"""
    DELETE FROM prepared_texts
    WHERE id IN (SELECT id FROM prepared_texts WHERE schedule = $1 ORDER BY {QUEUE_ORDER} LIMIT $2)
"""

_RELEASE = f"""
    UPDATE codes SET message_id = NULL WHERE id IN (
        SELECT id FROM codes WHERE pool = $1 AND message_id = {_SET_ASIDE} ORDER BY id OFFSET $2)
"""


class Precautions(Struct, frozen=True):
    cancelled_messages: int
    cancelled_pushes: list[int]
    paused_pushes: list[int]
    dropped_texts: int
    codes_set_aside: int


async def take_precautions(
    tx: Transaction, backed_up_at: datetime, *, leave_pushed: bool = False
) -> Precautions:
    """With `leave_pushed`, the caller is to empty the queues of the cancelled pushes."""
    sql, which = tx.sql, "kind <> 'push'" if leave_pushed else "true"
    # Content servers and API clients may have seen the ids that the original went on to use.
    gap_ids = int(max((tx.now - backed_up_at).total_seconds(), 0) * MOST_IDS_A_SECOND)
    await sql.execute("SELECT setval('message_ids', nextval('message_ids') + $1)", gap_ids)
    await sql.execute("DELETE FROM confirmations WHERE is_purchase")
    await sql.execute("UPDATE codes SET subscriber_id = NULL WHERE subscriber_id IS NOT NULL")
    set_aside = f"UPDATE codes SET message_id = {_SET_ASIDE} WHERE message_id IS NULL"
    return Precautions(
        row_count(await sql.execute(_CANCEL_MESSAGES.format(which=which), tx.now)),
        sorted(row[0] for row in await sql.fetch(_CANCEL_PUSHES, tx.now)),
        await pause_pushes(tx, None),  # those still to come may have been cancelled since
        await pass_slots(tx),
        row_count(await sql.execute(set_aside)),
    )


async def pause_pushes(tx: Transaction, ordered_since: datetime | None) -> list[int]:
    return sorted(row[0] for row in await tx.sql.fetch(_PAUSE_PUSHES, ordered_since))


async def pass_slots(tx: Transaction) -> int:
    """Passes over all slots and turns until now. Gives how many prepared texts they used up."""
    await tx.sql.execute(_PASS_TURNS, tx.now)
    dropped = 0
    for name, through in await tx.sql.fetch("SELECT schedule, through FROM schedule_cursors"):
        if (schedule := tx.catalogue.schedules[name]).queue:
            query = "SELECT count(*) FROM prepared_texts WHERE schedule = $1"
            slots = slots_after(schedule.cron, tx.revision.calendar.zone, through)
            passed = takewhile(lambda slot: slot <= tx.now, slots)
            used = len(list(islice(passed, await tx.sql.fetchval(query, name))))
            dropped += row_count(await tx.sql.execute(_DROP_TEXTS, name, used))
    await tx.sql.execute("UPDATE schedule_cursors SET through = $1 WHERE through < $1", tx.now)
    await tx.sql.execute("UPDATE schedule_slots SET state = 'missed' WHERE state = 'fetching'")
    return dropped


async def release_codes(core: Core, pool: str, skip: int) -> int:
    """A pool is given out in order, so those that were sold in the gap are its first."""
    async with core.transaction(bounded=False) as tx:
        query = f"SELECT DISTINCT pool FROM codes WHERE message_id = {_SET_ASIDE}"
        if pool not in (pools := [row[0] for row in await tx.sql.fetch(query)]):
            advice = suggestion(pool, pools)
            raise NotFound(f"No pool {pool[:60]!r} has codes set aside. {advice}")
        count = row_count(await tx.sql.execute(_RELEASE, pool, skip))
        await audit.record(tx, "codes released", f"{count} to pool {pool}")
    return count
