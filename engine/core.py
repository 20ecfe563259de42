"""What every use of the engine starts from: settings, clock, database and catalogue."""

import hmac
import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime
from enum import StrEnum
from typing import Self

from engine.catalogue import live
from engine.catalogue.live import Revision
from engine.clock import Clock
from engine.database import locks, revisions
from engine.database.pool import Database, Sql
from engine.settings import Settings

_random = random.Random()  # a reference must be unique, but need not be secret


class Topic(StrEnum):
    """What nodes tell each other by NOTIFY. Each is also polled, so a lost one only delays."""

    CATALOGUE = "piippu_catalogue"
    PUSHES = "piippu_pushes"
    OUTBOX = "piippu_outbox"
    WEBHOOKS = "piippu_webhooks"


class Transaction:
    def __init__(self, sql: Sql, revision: Revision, clock: Clock) -> None:
        self.sql = sql
        self.revision = revision
        self.catalogue = revision.catalogue
        self._clock = clock
        self.now = clock.now()

    def read_clock(self) -> None:
        """After taking locks, so that times follow the order in which things were decided."""
        self.now = self._clock.now()

    async def notify(self, topic: Topic) -> None:
        await self.sql.execute(f"NOTIFY {topic}")


class Core:
    def __init__(
        self, settings: Settings, clock: Clock, database: Database, callbacks: Database
    ) -> None:
        self.settings = settings
        self.clock = clock
        self.database = database
        self._callbacks = callbacks  # a pool of their own: no report or push can starve them
        self.revision = live.BEFORE_THE_FIRST
        self._key = b""

    @classmethod
    @asynccontextmanager
    async def open(cls, url: str, settings: Settings, clock: Clock) -> AsyncIterator[Self]:
        database, callbacks = await Database.open(url, 8), await Database.open(url, 4)
        try:
            core = cls(settings, clock, database, callbacks)
            async with database.connection() as sql:
                core._key = await sql.fetchval("SELECT key FROM installation")
                await core._load_newer(sql)
            yield core
        finally:
            await database.close()
            await callbacks.close()

    async def refresh(self) -> None:
        async with self.database.connection() as sql:
            await self._load_newer(sql)

    @asynccontextmanager
    async def transaction(
        self, *, for_callbacks: bool = False, alone: bool = False, bounded: bool = True
    ) -> AsyncIterator[Transaction]:
        """Runs under the newest catalogue, which cannot change before it ends.

        `alone` is for changing the catalogue or closing a month: it waits for all the others,
        and they for it.
        """
        pool = self._callbacks if for_callbacks else self.database
        lock = "pg_advisory_xact_lock" if alone else "pg_advisory_xact_lock_shared"
        async with pool.connection(bounded=bounded and not alone) as sql:
            revision = self.revision
            status = await sql.execute(
                f"BEGIN ISOLATION LEVEL READ COMMITTED; SELECT {lock}({locks.CATALOGUE}); "
                f"SELECT FROM catalogue_revisions WHERE revision > {revision.number}"
            )
            if status != "SELECT 0":
                revision = await self._load_newer(sql)
            yield Transaction(sql, revision, self.clock)
            await sql.execute("COMMIT")

    async def _load_newer(self, sql: Sql) -> Revision:
        newer = await revisions.newer_than(sql, self.revision.number)
        if newer and newer.number > self.revision.number:
            self.revision = newer
        return self.revision

    def derived_key(self, purpose: str) -> bytes:
        """The same on every node of this installation, and on no other."""
        return hmac.digest(self._key, purpose.encode(), "sha256")

    def callback_url(self, gateway: str, kind: str) -> str:
        token = self.settings.tokens(gateway)[0]
        return f"{self.settings.public_url}/gateways/{gateway}/{token}/{kind}"

    def report_url(self, gateway: str, reference: str) -> str:
        return f"{self.callback_url(gateway, 'dlr')}?ref={reference}"


def new_reference(now: datetime) -> str:
    """Unique even across a restored backup, and in time order, which keeps its index compact."""
    return f"{int(now.timestamp()):x}{_random.getrandbits(64):016x}"
