"""Running the doctor and `verify` in a node's background, so that no request waits for them.

One run of each at a time is allowed over all nodes. The node that runs it holds a lease in the
`checkups` table, and renews it as it works. A run that is left with a lease that has run out was
cut short, and the overview says so.
"""

import asyncio
import socket
from contextlib import suppress
from datetime import datetime, timedelta

import structlog

from engine.core import Core
from engine.errors import Unavailable
from engine.operations import checkups, doctor, gateway_secrets, verify
from engine.operations.checkups import OF_A_KEY, Checkup
from engine.staff import audit

_LEASE = timedelta(seconds=60)
_RENEW_SECONDS = 15
_LEAVING_SECONDS = 2
_log = structlog.get_logger()

_TAKE_LEASE = """
    INSERT INTO checkups AS c (subject, running_until) VALUES ($1, $2) ON CONFLICT (subject)
    DO UPDATE SET running_until = $2 WHERE c.running_until IS NULL OR c.running_until <= $3
    RETURNING true
"""
_SET_LEASE = """
    INSERT INTO checkups (subject, running_until) VALUES ($1, $2)
    ON CONFLICT (subject) DO UPDATE SET running_until = $2
"""


class Examiner:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._runs: set[asyncio.Task[None]] = set()
        self._told_of_key_at: datetime | None = None

    async def start(self, which: Checkup) -> None:
        """Nothing is started if it is running already."""
        async with self._core.transaction() as tx:
            if not await tx.sql.fetchval(_TAKE_LEASE, which, tx.now + _LEASE, tx.now):
                return
            subject = "the doctor" if which is Checkup.DOCTOR else "the five promises"
            await audit.record(tx, "check started", subject)
        self._runs.add(run := asyncio.create_task(self._run(which)))
        run.add_done_callback(self._runs.discard)

    async def finished(self) -> None:
        await asyncio.gather(*self._runs, return_exceptions=True)

    async def close(self) -> None:
        for run in self._runs:
            run.cancel()
        await self.finished()

    async def _run(self, which: Checkup) -> None:
        work = asyncio.create_task(self._work(which))
        is_done = False
        try:
            while not (await asyncio.wait([work], timeout=_RENEW_SECONDS))[0]:
                await self._set_lease(which, self._core.clock.now() + _LEASE)
            work.result()
            is_done = True
        except Exception:
            _log.exception("check_failed", check=which)
        finally:
            work.cancel()
            await asyncio.wait([work])
            await self._set_lease(which, None if is_done else self._core.clock.now())

    async def _work(self, which: Checkup) -> None:
        if which is Checkup.VERIFY:
            await checkups.keep_verification(self._core, await verify.verify(self._core))
        else:
            async for _ in doctor.examine_node(self._core):
                pass

    async def _set_lease(self, subject: str, until: datetime | None) -> None:
        with suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(_LEAVING_SECONDS), self._core.database.connection() as sql:
                await sql.execute(_SET_LEASE, subject, until)

    async def tell_of_missing_key(self) -> bool:
        """A node's job: for as long as it lacks the key, every node's overview says so."""
        now, told_at = self._core.clock.now(), self._told_of_key_at
        subject = OF_A_KEY + socket.gethostname()
        if trouble := gateway_secrets.key_trouble(self._core):
            if told_at is None:
                _log.error("secret_key_missing", advice=str(trouble))
            if told_at is None or now >= told_at + timedelta(seconds=_RENEW_SECONDS):
                self._told_of_key_at = now
                await self._set_lease(subject, now + _LEASE)
        elif told_at:
            self._told_of_key_at = None
            await self._set_lease(subject, now)
        return False
