"""Pausing all sending. Messages and reports are still taken, and callbacks answered."""

from datetime import datetime

from msgspec import Struct

from engine.core import Core, Topic, Transaction
from engine.database.pool import Sql
from engine.errors import Refusal
from engine.operations import gap
from engine.staff import audit

LONGEST_REASON = 500
_RESTORED = "restored from the backup"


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
        await tx.sql.execute("DELETE FROM sending_hold")
        await audit.record(tx, "sending resumed", hold.reason)
        await tx.notify(Topic.OUTBOX)
    return paused
