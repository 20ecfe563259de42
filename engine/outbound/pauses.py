"""Pausing a gateway or one of its services, and probing it with one message at a time."""

from datetime import datetime, timedelta

import structlog
from msgspec import Struct

from engine.core import Transaction

_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 2, 300
_log = structlog.get_logger()


class Pause(Struct, frozen=True):
    gateway: str
    service: str | None  # None: the whole gateway
    reason: str
    since: datetime
    probes: int
    probe_at: datetime


_COLUMNS = ", ".join(Pause.__struct_fields__)
_THIS_ONE = "gateway = $1 AND service IS NOT DISTINCT FROM $2"


async def on(tx: Transaction, gateway: str) -> list[Pause]:
    rows = await tx.sql.fetch(f"SELECT {_COLUMNS} FROM pauses WHERE gateway = $1", gateway)
    return [Pause(*row) for row in rows]


async def in_force(tx: Transaction) -> list[Pause] | None:
    """On every gateway. None while all sending is held."""
    query = f"SELECT EXISTS (TABLE sending_hold), ARRAY(SELECT ({_COLUMNS}) FROM pauses)"
    [(is_held, rows)] = await tx.sql.fetch(query)
    return None if is_held else [Pause(*row) for row in rows]


async def begin(tx: Transaction, gateway: str, service: str | None, reason: str) -> None:
    status = await tx.sql.execute(
        f"INSERT INTO pauses ({_COLUMNS}) VALUES ($1, $2, $3, $4, 0, $5) ON CONFLICT DO NOTHING",
        *(gateway, service, reason, tx.now, tx.now + _wait(0)),
    )
    if status.endswith("1"):
        _log.warning("sending_paused", gateway=gateway, service=service, reason=reason)


async def start_probe(tx: Transaction, pause: Pause, timeout_seconds: float) -> None:
    """No other probe starts until this one has had its time."""
    probe_at = tx.now + timedelta(seconds=timeout_seconds) + _wait(pause.probes + 1)
    query = f"UPDATE pauses SET probe_at = $3 WHERE {_THIS_ONE}"
    await tx.sql.execute(query, pause.gateway, pause.service, probe_at)


async def prolong(tx: Transaction, pause: Pause, reason: str) -> None:
    await tx.sql.execute(
        f"UPDATE pauses SET probes = probes + 1, probe_at = $3, reason = $4 WHERE {_THIS_ONE}",
        *(pause.gateway, pause.service, tx.now + _wait(pause.probes + 1), reason),
    )


async def lift(tx: Transaction, pause: Pause) -> None:
    await tx.sql.execute(f"DELETE FROM pauses WHERE {_THIS_ONE}", pause.gateway, pause.service)
    _log.info("sending_resumed", gateway=pause.gateway, service=pause.service)


def _wait(probes: int) -> timedelta:
    return timedelta(seconds=min(_FIRST_WAIT_SECONDS * 2 ** min(probes, 20), _LONGEST_WAIT_SECONDS))
