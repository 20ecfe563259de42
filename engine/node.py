"""One running node: its queues of callbacks, its senders and its periodic jobs."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC
from functools import partial
from typing import Self

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from engine.clock import Clock
from engine.core import Core, Topic
from engine.database.session import Session
from engine.errors import Refusal
from engine.inbound.group_commit import GroupCommit, Patience
from engine.inbound.messages import commit_messages
from engine.inbound.reports import commit_reports
from engine.outbound import fan_out, presence, upkeep
from engine.outbound.sender import Sender
from engine.routine import Routine
from engine.settings import Settings

_JOBS = (
    presence.beat,
    upkeep.advance_subscriptions,
    fan_out.fan_out,
    fan_out.close_pushes,
    upkeep.drop_unsent,
    upkeep.doubt_abandoned,
    upkeep.adopt_parked,
    upkeep.expire_unreported,
)


class Node:
    def __init__(self, core: Core, url: str) -> None:
        self.core = core
        # A refused message is sent again and a refused report is not, so reports get more room.
        self.messages = GroupCommit(
            "messages", partial(commit_messages, core), Patience(2_000, 5, 0)
        )
        self.reports = GroupCommit(
            "reports", partial(commit_reports, core), Patience(20_000, 25, 3)
        )
        self._jobs = {job: Routine(job.__name__, partial(job, core)) for job in _JOBS}
        self._renewal = Routine("renew", self._renew)
        self._senders: dict[str, Sender] = {}
        self._session = Session(
            url,
            {
                Topic.CATALOGUE: self._renewal.wake,
                Topic.PUSHES: self._jobs[fan_out.fan_out].wake,
                Topic.OUTBOX: self._wake_senders,
            },
        )
        self._is_listening = False

    @classmethod
    @asynccontextmanager
    async def running(
        cls, url: str, settings: Settings, clock: Clock, *, ticking: bool = True
    ) -> AsyncIterator[Self]:
        """Without `ticking`, nothing happens in the background until `catch_up` is called."""
        async with Core.open(url, settings, clock) as core:
            node = cls(core, url)
            scheduler = AsyncIOScheduler(timezone=UTC)
            if ticking:
                node._is_listening = True
                await node._tick()
                scheduler.add_job(node._tick, "interval", seconds=1, misfire_grace_time=None)
            scheduler.start()
            try:
                yield node
            finally:
                scheduler.shutdown(wait=False)
                await node._close()

    async def catch_up(self) -> None:
        """Does all that is due by the clock, and returns when it is done."""
        await self._renew()
        for _ in range(2):  # sending gives the jobs more to do
            for job in _JOBS:
                while await job(self.core):
                    pass
            for sender in self._senders.values():
                sender.wake()
                await sender.drain()

    async def _tick(self) -> None:
        for routine in (self._renewal, *self._jobs.values()):
            routine.wake()

    async def _renew(self) -> bool:
        await self.core.refresh()
        gateways = list(filter(self._has_secrets, self.core.revision.catalogue.gateways))
        for name in set(gateways) - self._senders.keys():
            self._senders[name] = Sender(self.core, name, self._may_send)
        if self._is_listening:
            await self._session.renew(gateways)
            self._wake_senders()
        return False

    def _has_secrets(self, gateway: str) -> bool:
        try:
            return bool(self.core.settings.secrets(gateway))
        except Refusal:
            return False

    def _may_send(self, gateway: str) -> bool:
        return self._session.holds(gateway) or not self._is_listening

    def _wake_senders(self) -> None:
        for sender in self._senders.values():
            sender.wake()

    async def _close(self) -> None:
        await self._renewal.close()
        await asyncio.gather(
            self.messages.drain(),
            self.reports.drain(),
            *(routine.close() for routine in self._jobs.values()),
            *(sender.close() for sender in self._senders.values()),
        )
        self._session.close()
