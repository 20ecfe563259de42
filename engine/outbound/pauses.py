"""Pausing a gateway or one of its services, and probing it with one message at a time.

When a call goes wrong, the next ones probably would too, and each might end in doubt. So sending
is paused. After a wait, a single message is let through as a probe. If it goes well the pause is
lifted, and if not, the wait doubles. Pauses are in the database, so every node keeps to them.

Some vendors forbid trying again automatically. Their pauses are probed only when a person says so.
"""

from datetime import datetime, timedelta

import structlog
from msgspec import Struct

from engine.core import Transaction
from engine.database.pool import row_count
from engine.gateways.adapter import Trouble

_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 2, 300
_UNTIL_A_PERSON_SAYS = timedelta(days=3650)
_log = structlog.get_logger()


class Pause(Struct, frozen=True):
    gateway: str
    service: str | None  # None: the whole gateway
    reason: str
    since: datetime
    probes: int  # how many have failed
    probe_at: datetime  # when the next may go
    waits_for_person: bool = False  # to have it probed
    is_run_of_refusals: bool = False  # see `refusals`


class Stoppages(Struct, frozen=True):
    is_all_held: bool  # until a person releases it: see `engine.operations.hold`
    pauses: list[Pause]  # of every gateway


_COLUMNS = ", ".join(Pause.__struct_fields__)
_THIS_ONE = "gateway = $1 AND service IS NOT DISTINCT FROM $2"

# All that stops sending, in one round trip.
_STOPPAGES = f"SELECT EXISTS (TABLE sending_hold), ARRAY(SELECT ({_COLUMNS}) FROM pauses)"

# Begins a pause, unless it has begun already.
_BEGIN = """
    INSERT INTO pauses (gateway, service, reason, since, probe_at) VALUES ($1, $2, $3, $4, $5)
    ON CONFLICT DO NOTHING
"""

# Counts a failed probe. A person has had their say, if the pause was waiting for one.
_PROLONG = f"""
    UPDATE pauses SET probes = probes + 1, probe_at = $3, reason = $4, waits_for_person = false
    WHERE {_THIS_ONE}
"""

# Adds to what a pause is. Calls that were under way together may each add something.
_QUALIFY = f"""
    UPDATE pauses SET reason = $3, is_run_of_refusals = is_run_of_refusals OR $4,
        waits_for_person = waits_for_person OR $5, probe_at = CASE WHEN $5 THEN $6 ELSE probe_at END
    WHERE {_THIS_ONE}
"""


async def on(tx: Transaction, gateway: str) -> list[Pause]:
    rows = await tx.sql.fetch(f"SELECT {_COLUMNS} FROM pauses WHERE gateway = $1", gateway)
    return [Pause(*row) for row in rows]


async def stoppages(tx: Transaction) -> Stoppages:
    [(is_all_held, rows)] = await tx.sql.fetch(_STOPPAGES)
    return Stoppages(is_all_held, [Pause(*row) for row in rows])


async def begin(tx: Transaction, gateway: str, service: str | None, reason: str) -> None:
    status = await tx.sql.execute(_BEGIN, gateway, service, reason, tx.now, tx.now + _wait(0))
    if row_count(status):
        _log.warning("sending_paused", gateway=gateway, service=service, reason=reason)


async def start_probe(tx: Transaction, pause: Pause, timeout_seconds: float) -> None:
    """No other probe starts until this one has had its time."""
    probe_at = tx.now + timedelta(seconds=timeout_seconds) + _wait(pause.probes + 1)
    query = f"UPDATE pauses SET probe_at = $3 WHERE {_THIS_ONE}"
    await tx.sql.execute(query, pause.gateway, pause.service, probe_at)


async def prolong(tx: Transaction, pause: Pause, reason: str) -> None:
    probe_at = tx.now + _wait(pause.probes + 1)
    await tx.sql.execute(_PROLONG, pause.gateway, pause.service, probe_at, reason)


async def qualify(tx: Transaction, gateway: str, service: str | None, trouble: Trouble) -> None:
    """Makes a pause wait for a person, or marks it as a run of refusals, as the trouble says."""
    await tx.sql.execute(
        _QUALIFY,
        *(gateway, service, trouble.detail, trouble.is_run_of_refusals),
        *(trouble.waits_for_person, tx.now + _UNTIL_A_PERSON_SAYS),
    )


async def lift(tx: Transaction, pause: Pause) -> None:
    await tx.sql.execute(f"DELETE FROM pauses WHERE {_THIS_ONE}", pause.gateway, pause.service)
    _log.info("sending_resumed", gateway=pause.gateway, service=pause.service)


def _wait(probes: int) -> timedelta:
    return timedelta(seconds=min(_FIRST_WAIT_SECONDS * 2 ** min(probes, 20), _LONGEST_WAIT_SECONDS))
