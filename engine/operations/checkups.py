"""The latest results of the doctor, of `verify` and of each gateway's check, wherever they ran.

A failure stays until the same check has run again, so no later look at something else hides it.
In particular, verifying one month does not take the place of verifying everything.
"""

from contextlib import suppress
from datetime import date, datetime
from enum import StrEnum

import asyncpg
import msgspec
from msgspec import Struct

from engine.core import Core, Transaction
from engine.errors import Unavailable
from engine.finance.periods import Period
from engine.gateways.adapter import Checked
from engine.operations.findings import OF_A_GATEWAY, Finding, Level
from engine.operations.verify import Breach, Verification
from engine.staff import audit

OF_A_KEY = "key "  # and a machine's name, as the subject of a node that lacks the key
_EVERYTHING = "all months"

# A check must give its answer even when it cannot be kept, as when the disk is what is wrong.
_IF_WRITABLE = suppress(Unavailable, asyncpg.PostgresError)

_KEEP = """
    INSERT INTO checkups (subject, checked_at, findings) VALUES ($1, $2, $3)
    ON CONFLICT (subject) DO UPDATE SET checked_at = $2, findings = $3
"""
_FINISHED = "UPDATE checkups SET running_until = NULL WHERE subject = $1 AND running_until <= $2"
_KEEP_VERIFICATION = """
    INSERT INTO audit_log (at, actor, action, subject, findings) VALUES ($1, $2, $3, $4, $5)
"""

# The last run over everything, and the last run over each month since then.
_VERIFICATIONS = """
    SELECT DISTINCT ON (subject) subject, at, findings FROM audit_log
    WHERE findings IS NOT NULL AND id >= coalesce((
        SELECT max(id) FROM audit_log WHERE findings IS NOT NULL AND subject = $1), 0)
    ORDER BY subject DESC, id DESC
"""


class Checkup(StrEnum):
    DOCTOR = "doctor"
    VERIFY = "verify"


class Progress(StrEnum):
    IDLE = "idle"
    RUNNING = "running"
    CUT_SHORT = "cut_short"  # the last run that a node began did not finish


class GatewayCheck(Struct, frozen=True):
    checked_at: datetime
    is_sound: bool
    text: str


class Doctor(Struct, frozen=True):
    progress: Progress
    checked_at: datetime | None  # None: it has never run
    findings: list[Finding]

    @property
    def faults(self) -> list[Finding]:
        """Apart from the gateways', which have checks of their own."""
        faults = (each for each in self.findings if each.level is Level.FAULT)
        return [each for each in faults if not each.subject.startswith(OF_A_GATEWAY)]


class Verified(Struct, frozen=True):
    month: str | None  # None: everything
    checked_at: datetime
    breaches: list[Breach]
    cautions: list[str]
    ledger_entries: int

    @property
    def first_day(self) -> date | None:
        return date.fromisoformat(f"{self.month}-01") if self.month else None


class Verify(Struct, frozen=True):
    progress: Progress
    runs: list[Verified]


class Checkups(Struct, frozen=True):
    doctor: Doctor
    verify: Verify
    gateways: dict[str, GatewayCheck]  # those that have been checked
    machines_without_key: list[str]  # on which a node runs that cannot read the stored secrets


def _json(result: object) -> str:
    return msgspec.json.encode(result, enc_hook=str).decode()


async def keep_gateway_check(core: Core, name: str, found: Checked) -> None:
    with _IF_WRITABLE:
        async with core.transaction() as tx:
            await tx.sql.execute(_KEEP, OF_A_GATEWAY + name, tx.now, _json(found))


async def keep_findings(core: Core, findings: list[Finding]) -> None:
    with _IF_WRITABLE:
        async with core.transaction() as tx:
            await tx.sql.execute(_KEEP, Checkup.DOCTOR, tx.now, _json(findings))
            await tx.sql.execute(_FINISHED, Checkup.DOCTOR, tx.now)


async def keep_verification(core: Core, found: Verification, month: Period | None = None) -> None:
    action = "promises found broken" if found.breaches else "promises verified"
    scope = f"{month.first:%Y-%m}" if month else _EVERYTHING
    with _IF_WRITABLE:
        async with core.transaction() as tx:
            line = tx.now, audit.actor.get(), action, scope, _json(found)
            await tx.sql.execute(_KEEP_VERIFICATION, *line)
            if month is None:
                await tx.sql.execute(_FINISHED, Checkup.VERIFY, tx.now)


async def latest(core: Core) -> Checkups:
    async with core.transaction() as tx:
        return await read(tx)


async def read(tx: Transaction) -> Checkups:
    rows = {row["subject"]: row for row in await tx.sql.fetch("SELECT * FROM checkups")}
    gateways = {}
    for name in tx.catalogue.gateways:
        names = name, *tx.revision.past.former_names(name)
        if row := next(filter(None, (rows.get(OF_A_GATEWAY + each) for each in names)), None):
            found = msgspec.json.decode(row["findings"], type=Checked)
            gateways[name] = GatewayCheck(row["checked_at"], found.is_sound, found.text)
    runs = []
    for scope, at, findings in await tx.sql.fetch(_VERIFICATIONS, _EVERYTHING):
        run = msgspec.json.decode(findings, type=Verification)
        month = None if scope == _EVERYTHING else scope
        runs.append(Verified(month, at, run.breaches, run.cautions, run.ledger_entries))
    return Checkups(
        _doctor(rows.get(Checkup.DOCTOR), gateways, tx.now),
        Verify(_progress(rows.get(Checkup.VERIFY), tx.now), runs),
        gateways,
        sorted(
            subject.removeprefix(OF_A_KEY)
            for subject, row in rows.items()
            if subject.startswith(OF_A_KEY) and row["running_until"] > tx.now
        ),
    )


def _doctor(row: asyncpg.Record | None, gateways: dict[str, GatewayCheck], now: datetime) -> Doctor:
    """What it said of the gateways gives way to their own checks, which are at least as new.

    That sending was paused is left out, since the status has that as it is now.
    """
    if row is None or row["findings"] is None:
        return Doctor(_progress(row, now), None, [])
    stored = msgspec.json.decode(row["findings"], type=list[Finding])
    findings = [
        each for each in stored if not each.subject.startswith((OF_A_GATEWAY, "sending"))
    ] + [
        Finding(Level.OK if each.is_sound else Level.FAULT, OF_A_GATEWAY + name, each.text)
        for name, each in gateways.items()
    ]
    return Doctor(_progress(row, now), row["checked_at"], findings)


def _progress(row: asyncpg.Record | None, now: datetime) -> Progress:
    if row is None or row["running_until"] is None:
        return Progress.IDLE
    return Progress.RUNNING if row["running_until"] > now else Progress.CUT_SHORT
