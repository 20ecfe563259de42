"""What every use of the engine starts from: settings, clock, database and catalogue."""

import hmac
import os
import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime
from enum import StrEnum
from typing import Self

import msgspec
import structlog

from engine.catalogue import live
from engine.catalogue.live import Revision
from engine.clock import Clock
from engine.database import locks, revisions, timeline
from engine.database.pool import Database, Sql
from engine.database.sealed_secrets import SealedSecrets
from engine.database.timeline import Timeline
from engine.database.witness import Redo, Witness, new_mark
from engine.errors import Unavailable
from engine.runtime.spool import Entry, Kind, Spool, why_unwritable
from engine.settings import Settings

_random = random.Random()  # a reference must be unique, but need not be secret
_log = structlog.get_logger()

_INSTALLATION = "SELECT key, current_database() FROM installation"


class Topic(StrEnum):
    """What nodes tell each other by NOTIFY. Each is also polled, so a lost one only delays."""

    CATALOGUE = "piippu_catalogue"  # or the gateways' secrets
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
        self.timeline = Timeline()
        # What protects it against a failover: see `engine.recovery`.
        self.is_marked = False
        self.withdrawals: list[tuple[object, str | None]] = []
        self.redo: Redo | None = None

    def leave_mark(self, redo: Redo | None = None) -> None:
        """Makes it a commit whose loss in a failover is noticed, and with a `redo` mended."""
        self.is_marked, self.redo = True, redo or self.redo

    def spool_withdrawal(self, withdrawal: object, msisdn: str | None = None) -> None:
        """Has it kept on the node's disk too. Give `msisdn` if the withdrawal contains one."""
        self.is_marked = True
        self.withdrawals.append((withdrawal, msisdn))

    def as_at(self, moment: datetime, revision: Revision) -> "Transaction":
        """The same transaction, for writing what was decided earlier."""
        survives = revision.number <= self.revision.number
        then = Transaction(self.sql, revision if survives else self.revision, self._clock)
        then.now = moment
        return then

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
        self.database_url = ""  # for a child process that needs a connection of its own
        self._callbacks = callbacks  # a pool of their own: no report or push can starve them
        self.revision = live.BEFORE_THE_FIRST
        self.secrets = SealedSecrets(settings)
        self.timeline = Timeline()
        self.spool = Spool(None)
        self.witness = Witness()
        self._key = b""

    @classmethod
    @asynccontextmanager
    async def open(
        cls, url: str, settings: Settings, clock: Clock, *, is_node: bool = False
    ) -> AsyncIterator[Self]:
        database, callbacks = await Database.open(url, 8), await Database.open(url, 4)
        core = cls(settings, clock, database, callbacks)
        core.database_url = url
        try:
            async with database.connection() as sql:
                [(core._key, name)] = await sql.fetch(_INSTALLATION)
                core._open_spool(name, is_node=is_node)
                core.timeline = await timeline.read(sql)
                core.witness.begin_epoch(core.timeline.epoch)
                await core._load_newer(sql)
            yield core
        finally:
            core.witness.close()
            await database.close()
            await callbacks.close()

    def _open_spool(self, database_name: str, *, is_node: bool) -> None:
        """Each database has a folder of its own. A command uses it only if a node has made it."""
        folder = self.settings.spool_dir / self.derived_key(f"spool {database_name}")[:8].hex()
        if is_node and (cause := why_unwritable(folder)):
            advice = "Reports kept in an outage are lost if this node stops. Set PIIPPU_SPOOL_DIR."
            _log.warning("spool_in_memory", folder=str(folder), cause=cause, advice=advice)
        is_usable = os.access(folder, os.W_OK) and folder.stat().st_uid == os.geteuid()
        self.spool = Spool(folder if is_usable else None)
        self.witness = Witness(self.spool.folder, is_node=is_node)

    async def refresh(self) -> None:
        async with self.database.connection() as sql:
            await self._catch_up(sql)

    @asynccontextmanager
    async def transaction(
        self, *, for_callbacks: bool = False, alone: bool = False, bounded: bool = True
    ) -> AsyncIterator[Transaction]:
        """Runs under the newest catalogue, which cannot change before it ends.

        `alone` is for changing the catalogue or closing a month: it waits for all the others,
        and they for it.
        """
        pool = self._callbacks if for_callbacks else self.database
        async with pool.connection(bounded=bounded and not alone) as sql:
            tx = await self._begin(sql, alone=alone)
            yield tx
            if tx.is_marked:
                await self._commit_with_mark(tx)
            else:
                await sql.execute("COMMIT")

    async def _begin(self, sql: Sql, *, alone: bool) -> Transaction:
        """One round trip takes the lock, and asks whether the catalogue or the server is new."""
        lock = "pg_advisory_xact_lock" if alone else "pg_advisory_xact_lock_shared"
        while True:
            revision, known = self.revision, self.timeline
            status = await sql.execute(
                f"BEGIN ISOLATION LEVEL READ COMMITTED; SELECT {lock}({locks.CATALOGUE}); "
                f"SELECT WHERE has_news({revision.number}, {known.epoch}, {known.is_undecided})"
            )
            if status == "SELECT 0":
                tx = Transaction(sql, revision, self.clock)
                tx.timeline = known
                return tx
            await sql.execute("ROLLBACK")
            await self._catch_up(sql)

    async def _commit_with_mark(self, tx: Transaction) -> None:
        mark = new_mark(self.clock.now(), tx.timeline.epoch)
        values = f"{mark.token}, '{mark.at.isoformat()}', {self.witness.node or 'NULL'}"
        if tx.withdrawals:  # first, so that none is ever committed and not in the spool
            entries = [
                Entry(tx.now, msgspec.msgpack.encode((mark, withdrawal)), msisdn)
                for withdrawal, msisdn in tx.withdrawals
            ]
            await self.spool.put(Kind.WITHDRAWALS, entries)
        await tx.sql.execute(f"INSERT INTO commit_marks VALUES ({values}); COMMIT")
        self.witness.note_committed(mark)
        if tx.redo:
            self.witness.keep_redo(mark, tx.redo)

    async def _catch_up(self, sql: Sql) -> None:
        """With a failover, if there has been one, and with the catalogue."""
        known = self.timeline
        await timeline.record_any_failover(sql, self.clock.now())
        found = await timeline.read(sql)
        if found.epoch < known.epoch:
            raise Unavailable("This is the former primary, which has been failed over from.")
        if found.epoch > self.timeline.epoch:  # our revision may be among what was lost
            revision = await revisions.newer_than(sql, 0) or live.BEFORE_THE_FIRST
            if found.epoch > self.timeline.epoch:  # still: another task may have been quicker
                self.revision = revision
                self.witness.begin_epoch(found.epoch)
        if found.epoch >= self.timeline.epoch:
            self.timeline = found
        await self._load_newer(sql)

    async def _load_newer(self, sql: Sql) -> None:
        newer = await revisions.newer_than(sql, self.revision.number)
        await self.secrets.read(sql)  # after it, so that a new gateway never lacks its own
        if newer and newer.number > self.revision.number:
            self.revision = newer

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
