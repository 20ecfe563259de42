"""Slowing down the guessing of passwords and codes, without letting a guesser lock anyone out.

An attempt passes three counters in turn: its address's, its name's at that address, and its name's
everywhere. The first that is full refuses it, and it never reaches the later ones. So one address
can put at most two windows' worth on the last counter, which is too few to fill it.

Many addresses together can fill it. A browser in which the user has signed in before has a counter
of its own in place of all three, and so gets in even then.

An attempt is counted before it is checked, so that many at once gain nothing.
"""

import ipaddress
from datetime import timedelta
from typing import Literal, NamedTuple

import structlog
from msgspec import Struct

from engine.core import Core, Transaction
from engine.errors import Throttled, phrase
from engine.staff import audit
from engine.staff.access import digest

WINDOW = timedelta(minutes=15)
FROM_AN_ADDRESS, FOR_A_NAME_FROM_ONE_PLACE, FOR_A_NAME = 30, 5, 15
AUDIT_LINES = 100  # in a window, since the audit log is never shortened

_log = structlog.get_logger()

# Adds one to a counter, which starts afresh if its window began before $3.
_COUNT = """
    INSERT INTO sign_in_attempts AS a VALUES ($1, 1, $2) ON CONFLICT (key) DO UPDATE
    SET count = CASE WHEN a.since > $3 THEN a.count + 1 ELSE 1 END,
        since = CASE WHEN a.since > $3 THEN a.since ELSE $2 END
    RETURNING count
"""
_TAKE_BACK = """
    UPDATE sign_in_attempts SET count = CASE WHEN $2 THEN 0 ELSE greatest(count - 1, 0) END
    WHERE key = $1
"""


class Attempt(Struct, frozen=True):
    factor: Literal["password", "code"]
    name: str
    is_a_user: bool  # if not, the name may be a password typed in the wrong field
    address: str
    known_browser: str | None


class _Counter(NamedTuple):
    key: str
    most: int
    is_their_own: bool = False  # a success empties it


async def admit(core: Core, attempt: Attempt) -> None:
    for counter in _counters(attempt):
        if (count := await _count(core, counter.key)) > counter.most:
            if count == counter.most + 1:
                await _record(core, attempt, "sign-in throttled")
            raise Throttled(
                phrase("Too many attempts. Wait 15 minutes, or have your password set anew.")
            )


async def succeeded(core: Core, attempt: Attempt) -> None:
    async with core.database.connection() as sql:
        for counter in _counters(attempt):
            await sql.execute(_TAKE_BACK, counter.key, counter.is_their_own)


async def failed(core: Core, attempt: Attempt) -> None:
    is_password = attempt.factor == "password"
    await _record(core, attempt, "sign-in failed" if is_password else "sign-in code failed")


async def forget(tx: Transaction, name: str) -> None:
    await tx.sql.execute("DELETE FROM sign_in_attempts WHERE starts_with(key, $1)", _key_of(name))


def _counters(attempt: Attempt) -> list[_Counter]:
    who, network = f"{_key_of(attempt.name)} {attempt.factor}", _network_of(attempt.address)
    if attempt.known_browser:
        return [_Counter(f"{who} in {attempt.known_browser}", FOR_A_NAME_FROM_ONE_PLACE, True)]
    return [
        _Counter(f"from {network}", FROM_AN_ADDRESS),
        _Counter(f"{who} from {network}", FOR_A_NAME_FROM_ONE_PLACE, is_their_own=True),
        _Counter(who, FOR_A_NAME),
    ]


def _key_of(name: str) -> str:
    return digest(name.strip().lower()).hex()


def _network_of(address: str) -> str:
    """One IPv6 connection has a whole /64 to choose its addresses from."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))


async def _count(core: Core, key: str) -> int:
    now = core.clock.now()
    async with core.database.connection() as sql:
        return int(await sql.fetchval(_COUNT, key, now, now - WINDOW))


async def _record(core: Core, attempt: Attempt, action: str) -> None:
    name = attempt.name if attempt.is_a_user else None
    _log.warning(action.replace("-", "_").replace(" ", "_"), user=name, address=attempt.address)
    if (count := await _count(core, "audit lines")) > AUDIT_LINES + 1:
        return
    async with core.transaction() as tx:
        if count > AUDIT_LINES:
            await audit.record(tx, "sign-in failures left out", "")
        else:
            await audit.record(tx, action, f"{name or '?'}, from {attempt.address}")
