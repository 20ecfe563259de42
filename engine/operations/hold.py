"""Pausing all sending. Messages and reports are still taken, and callbacks answered."""

from datetime import UTC, datetime

from msgspec import Struct

from engine.core import Core, Topic, Transaction
from engine.database.pool import Sql
from engine.errors import Forbidden, Refusal, flat_phrase, phrase, reworded
from engine.operations import gap
from engine.staff import audit
from engine.staff.access import Role

LONGEST_REASON, USUAL_REASON = 500, flat_phrase("by hand")
_RESTORED = flat_phrase("restored from the backup")
_FAILED_OVER = flat_phrase("the database failed over, and may have lost what came after")

# Whether some STOPs of a failover may not have come back: a node has not been heard, or
# the standby was further behind than the spools reach.
_MAY_LACK_STOPS = """
    SELECT bool_or(NOT is_witnessed OR unheard_nodes <> '{}' OR lost_until - last_mark_at > $1)
    FROM failovers WHERE verdict = 'lossy' AND NOT is_resumed
"""


class Hold(Struct, frozen=True):
    since: datetime
    reason: str

    @property
    def may_lack_stops(self) -> bool:
        """Whether it came with a restore or a failover, which may have lost some."""
        return self.reason.startswith((_RESTORED, _FAILED_OVER))

    @property
    def has_own_reason(self) -> bool:
        return self.reason != USUAL_REASON

    @property
    def is_for_restore(self) -> bool:
        return self.reason.startswith(_RESTORED)


async def current(sql: Sql) -> Hold | None:
    row = await sql.fetchrow("SELECT since, reason FROM sending_hold")
    return Hold(*row) if row else None


async def is_on(core: Core) -> bool:
    async with core.database.connection() as sql:
        return await current(sql) is not None


async def pause(core: Core, reason: str) -> Hold:
    """Waits for claims under way, so that none is made after it returns. An earlier hold stays."""
    if not (0 < len(reason) <= LONGEST_REASON and reason.isprintable()):
        raise Refusal(
            phrase("A reason must be one line of 1 to {most} characters.", most=LONGEST_REASON)
        )
    if reason.startswith((_RESTORED, _FAILED_OVER)):
        raise Refusal(phrase("Piippu keeps that reason for itself. Put it in other words."))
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
    if not (earlier and earlier.may_lack_stops):
        await tx.sql.execute("DELETE FROM sending_hold")
        await _begin(tx, f"{_FAILED_OVER} {last_commit_at.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC")


async def _begin(tx: Transaction, reason: str) -> None:
    await tx.sql.execute("INSERT INTO sending_hold (since, reason) VALUES ($1, $2)", tx.now, reason)
    await audit.record(tx, "sending paused", reason)


async def resume(
    core: Core, *, stops_entered: bool = False, role: Role = Role.ADMIN
) -> list[int] | None:
    """The pushes that it leaves paused, or None if there was no hold."""
    if stops_entered and role is not Role.ADMIN:
        raise Forbidden(phrase("Only an admin may vouch that the lost STOPs have been entered."))
    async with core.transaction(alone=True) as tx:
        if (hold := await current(tx.sql)) is None:
            return None
        paused = []
        if hold.is_for_restore:
            if not stops_entered:
                raise _stops_wanted(
                    f"This copy was {hold.reason}, and knows of no STOP between then and its "
                    "restoring. Get those from the vendor and enter them, make sure that the "
                    "original no longer runs, and resume with"
                )
            # The original may have run until now, and a client may have repeated an order whose
            # idempotency key was lost.
            tx.read_clock()
            await gap.pass_slots(tx)
            paused = await gap.pause_pushes(tx, hold.since)
        elif hold.reason.startswith(_FAILED_OVER):
            if not stops_entered and await tx.sql.fetchval(_MAY_LACK_STOPS, gap.WITHDRAWALS_KEPT):
                raise _stops_wanted(
                    f"Sending is paused because {hold.reason}. Not every STOP since then has come "
                    "back from the nodes' spools. Start the nodes that are missing; or get the "
                    "STOPs from the vendor, enter them, and resume with"
                )
            paused = await gap.pause_pushes(tx, hold.since)
        await tx.sql.execute("UPDATE failovers SET is_resumed = true WHERE verdict = 'lossy'")
        await tx.sql.execute("DELETE FROM sending_hold")
        await audit.record(tx, "sending resumed", hold.reason)
        await tx.notify(Topic.OUTBOX)
    return paused


def _stops_wanted(resume_with: str) -> Refusal:
    page = phrase(
        "Some STOPs may have been lost, and those people would be charged again. Get the STOPs "
        "from the vendor and enter them. An admin can then tick the box and resume."
    )
    api = f"{resume_with} stops_entered."
    return Refusal(reworded(f"{resume_with} --stops-entered.", page=page, api=api))
