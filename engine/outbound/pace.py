"""A gateway's rate limit. It is kept in the database, so it holds across nodes and restarts.

The rate counts parts, which are single SMS. Each claim notes how many it uses in `recent_calls`,
and the note counts against the allowance until the gateway's window has passed over it.
"""

from datetime import datetime, timedelta

from msgspec import Struct

from engine.core import Transaction
from engine.database import locks
from engine.gateways.settings import Gateway

_MARGIN = timedelta(milliseconds=50)  # for one call being slower on its way than the next

# The parts used within the window, and when the oldest stop counting. It clears older notes.
_USED = """
    WITH gone AS (DELETE FROM recent_calls WHERE gateway = $1 AND until <= $2)
    SELECT coalesce(sum(parts), 0), min(until) FROM recent_calls WHERE gateway = $1 AND until > $2
"""

# Takes parts off the note of the claim made at $2.
_GIVE_BACK = """
    UPDATE recent_calls SET parts = parts - $3 WHERE ctid = (
        SELECT ctid FROM recent_calls WHERE gateway = $1 AND at = $2 AND parts >= $3 LIMIT 1
        FOR UPDATE SKIP LOCKED)
"""


class Allowance(Struct, frozen=True):
    """In parts, over the gateway's window."""

    whole: int
    left: int
    grows_at: datetime | None  # when more will be left

    def fits(self, parts: int, is_first: bool, kept_back: int = 0) -> bool:
        """A message larger than the whole allowance goes alone."""
        return parts <= self.left - kept_back or (is_first and self.left == self.whole)


async def allowance(tx: Transaction, name: str, gateway: Gateway) -> Allowance | None:
    """None if there is no limit. Nobody else may use it before the transaction ends."""
    if not gateway.rate_per_second:
        return None
    await tx.sql.execute(f"SELECT pg_advisory_xact_lock({locks.PACE_CLASS}, hashtext($1))", name)
    [(used, grows_at)] = await tx.sql.fetch(_USED, name, tx.now)
    whole = gateway.rate_per_second * gateway.traits.rate_window_seconds
    return Allowance(whole, whole - used, grows_at)


async def use(tx: Transaction, name: str, gateway: Gateway, parts: int) -> None:
    seconds = max(gateway.traits.rate_window_seconds, parts / gateway.rate_per_second)
    until = tx.now + timedelta(seconds=seconds) + _MARGIN
    await tx.sql.execute(
        "INSERT INTO recent_calls VALUES ($1, $2, $3, $4)", name, tx.now, until, parts
    )


async def give_back(tx: Transaction, name: str, claimed_at: datetime, parts: int) -> None:
    """For messages that were certainly not sent."""
    await tx.sql.execute(_GIVE_BACK, name, claimed_at, parts)
