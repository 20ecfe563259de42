"""Pausing all sending. Messages and reports are still taken, and callbacks answered."""

from datetime import UTC, datetime

from msgspec import Struct

from engine.core import Core, Topic, Transaction
from engine.database.pool import Sql
from engine.errors import Refusal
from engine.operations import gap
from engine.staff import audit

LONGEST_REASON = 500
_RESTORED = "restored from the backup"
_FAILED_OVER = "the database failed over, and may have lost what came after"

# Whether some STOPs of a failover may not have come back: a node has not been heard, or
# the standby was further behind than the spools reach.
_MAY_LACK_STOPS = """
    SELECT bool_or(NOT is_witnessed OR unheard_nodes <> '{}' OR lost_until - last_mark_at > $1)
    FROM failovers WHERE verdict = 'lossy' AND NOT is_resumed
"""


class Hold(Struct, frozen=True):
    since: datetime
    reason: str


async def current(sql: Sql) -> Hold | None:
    row = await sql.fetchrow("SELECT since, reason FROM sending_hold")
    return Hold(*row) if row else None


async def pause(core: Core, reason: str) -> Hold:
    """Waits for claims under way, so that none is made after it returns. An earlier hold stays."""
    if not (0 < len(reason) <= LONGEST_REASON and reason.isprintable()):
        raise Refusal(f"A reason must be one line of 1 to {LONGEST_REASON} characters.")
    async with core.transaction(alone=True) as tx:
        if earlier := await current(tx.sql):
            return earlier
        await _begin(tx, reason)
        return Hold(tx.now, reason)


async def after_restore(tx: Transaction, which: str) -> None:
    await tx.sql.execute("DELETE FROM sending_hold")
    await _begin(tx, f"{_RESTORED} {which}")


async def after_failover(tx: Transaction, last_commit_at: datetime) -> None:
    """It takes the place of a person's pause, but not of a hold that reaches further back."""
    earlier = await current(tx.sql)
    if not (earlier and earlier.reason.startswith((_RESTORED, _FAILED_OVER))):
        await tx.sql.execute("DELETE FROM sending_hold")
        await _begin(tx, f"{_FAILED_OVER} {last_commit_at.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC")


async def _begin(tx: Transaction, reason: str) -> None:
    await tx.sql.execute("INSERT INTO sending_hold (since, reason) VALUES ($1, $2)", tx.now, reason)
    await audit.record(tx, "sending paused", reason)


async def resume(core: Core, *, stops_entered: bool = False) -> list[int] | None:
    """The pushes that it leaves paused, or None if there was no hold."""
    async with core.transaction(alone=True) as tx:
        if (hold := await current(tx.sql)) is None:
            return None
        paused = []
        if hold.reason.startswith(_RESTORED):
            if not stops_entered:
                raise Refusal(
                    f"This copy was {hold.reason}, and knows of no STOP between then and its "
                    "restoring. Get those from the vendor and enter them, make sure that the "
                    "original no longer runs, and resume with --stops-entered."
                )
            # The original may have run until now, and a client may have repeated an order whose
            # idempotency key was lost.
            tx.read_clock()
            await gap.pass_slots(tx)
            paused = await gap.pause_pushes(tx, hold.since)
        elif hold.reason.startswith(_FAILED_OVER):
            if not stops_entered and await tx.sql.fetchval(_MAY_LACK_STOPS, gap.WITHDRAWALS_KEPT):
                raise Refusal(
                    f"Sending is paused because {hold.reason}. Not every STOP since then has come "
                    "back from the nodes' spools. Start the nodes that are missing; or get the "
                    "STOPs from the vendor, enter them, and resume with --stops-entered."
                )
            paused = await gap.pause_pushes(tx, hold.since)
        await tx.sql.execute("UPDATE failovers SET is_resumed = true WHERE verdict = 'lossy'")
        await tx.sql.execute("DELETE FROM sending_hold")
        await audit.record(tx, "sending resumed", hold.reason)
        await tx.notify(Topic.OUTBOX)
    return paused
