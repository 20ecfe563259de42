"""One running node: its queues of callbacks, its gateways and its periodic jobs."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from datetime import UTC
from functools import partial
from typing import Self

import structlog
from apscheduler.schedulers.asyncio import AsyncIOScheduler

from engine.clock import Clock
from engine.consent import endings, reminders
from engine.core import Core, Topic
from engine.database.session import Session
from engine.errors import Refusal, Unavailable
from engine.finance import insights, merging
from engine.inbound import reassembly
from engine.inbound.arrivals import Arrivals
from engine.inbound.intake import Intake
from engine.operations import disk_watch, overview
from engine.operations.examiner import Examiner
from engine.outbound import fan_out, presence, schedules, turns, upkeep
from engine.partners import webhooks
from engine.partners.caller import Caller
from engine.partners.content import ContentServers
from engine.partners.report_sender import ReportSender
from engine.partners.webhook_sender import WebhookSender
from engine.records.events import FOR_SCRIPTS
from engine.recovery import spool_note, watch
from engine.runtime.routine import Routine
from engine.services import counts
from engine.settings import Settings
from engine.station import Station
from engine.support import national_numbers, privacy, rereading, spool_erasure

_JOBS = (
    watch.watch_for_failover,
    presence.beat,
    national_numbers.mend_numbers,
    upkeep.advance_subscriptions,
    reminders.remind_by_days,
    turns.queue_turns,
    fan_out.fan_out,
    fan_out.close_pushes,
    upkeep.drop_unsent,
    upkeep.doubt_abandoned,
    upkeep.adopt_parked,
    upkeep.expire_unreported,
    disk_watch.watch_disk,
    merging.merge_sums,
)
_SLOW_JOBS = (
    upkeep.forget_stale,
    endings.look_for_dormant,
    rereading.read_on,
    privacy.forget_erased,
    privacy.apply_retention,
    overview.refresh_overview,
    counts.renew_counts,
    insights.renew_insights,
    webhooks.clear_delivered,
)
_LEAVING_SECONDS = 3
_log = structlog.get_logger()


class Node:
    def __init__(self, core: Core, url: str) -> None:
        self.core = core
        self._caller = Caller(core)
        content = ContentServers(self._caller)
        self.arrivals = self.inbox = Arrivals(core, content)  # `inbox` is its released name
        steps = {job.__name__: partial(job, core) for job in (*_JOBS, *_SLOW_JOBS)}
        steps = {"run_slots": partial(schedules.run_slots, core, content), **steps}
        steps["assemble_overdue"] = partial(reassembly.assemble_overdue, core, self.arrivals)
        steps["replay_reports"] = partial(self.arrivals.report_keeper.replay)
        steps["erase_from_spool"] = partial(spool_erasure.ErasureWatch(core).step)
        self.examiner = Examiner(core)
        steps["tell_of_missing_key"] = partial(self.examiner.tell_of_missing_key)
        self._steps: dict[str, Callable[[], Awaitable[bool]]] = dict(steps)
        self._jobs = {name: Routine(name, step) for name, step in steps.items()}
        self._renewal = Routine("renew", self._renew)
        self._intake = Intake(core, self.arrivals)
        self._stations: dict[str, Station] = {}
        passes_on = partial(self._is_in_charge, _webhook_lock(FOR_SCRIPTS))
        self._webhooks: dict[str, WebhookSender] = {
            FOR_SCRIPTS: ReportSender(core, self._caller, FOR_SCRIPTS, passes_on)
        }
        self._closing: dict[str, asyncio.Task[None]] = {}
        self._session = Session(
            url,
            {
                Topic.CATALOGUE: self._renewal.wake,
                Topic.PUSHES: self._jobs["fan_out"].wake,
                Topic.WEBHOOKS: self._wake_webhooks,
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
        async with Core.open(url, settings, clock, is_node=True) as core:
            core.spool.remove_abandoned_drafts()
            core.witness.remove_old_files()
            node = cls(core, url)
            scheduler = AsyncIOScheduler(timezone=UTC)
            if ticking:
                node._is_listening = True
                await node._tick()
                scheduler.add_job(node._tick, "interval", seconds=1, misfire_grace_time=None)
                scheduler.add_job(node._slow_tick, "interval", minutes=1, misfire_grace_time=None)
            scheduler.start()
            try:
                yield node
            finally:
                scheduler.shutdown(wait=False)
                await node._close()

    async def catch_up(self) -> None:
        """Does all that is due by the clock, and returns when it is done."""
        await self._renew()
        if self._closing:
            await asyncio.gather(*self._closing.values())
            await self._renew()
        for _ in range(2):  # sending gives the jobs more to do
            for step in self._steps.values():
                while await step():
                    pass
            for station in list(self._stations.values()):
                await station.catch_up()
            self._wake_webhooks()
            await asyncio.gather(*(sender.drain() for sender in self._webhooks.values()))
        await self.examiner.finished()

    async def stop_sending(self) -> None:
        """Returns when the calls under way have ended."""
        await asyncio.gather(*(station.sender.close() for station in self._stations.values()))

    async def _tick(self) -> None:
        self._renewal.wake()
        for name in self._jobs.keys() - {job.__name__ for job in _SLOW_JOBS}:
            self._jobs[name].wake()

    async def _slow_tick(self) -> None:
        for job in _SLOW_JOBS:
            self._jobs[job.__name__].wake()

    async def _renew(self) -> bool:
        try:
            await self.core.refresh()
            self._renew_stations()
            self._renew_webhooks()
            await spool_note.keep_up_to_date(self.core)
            if self._is_listening:
                webhook_locks = map(_webhook_lock, self._webhooks)
                await self._session.renew([*self._stations, *self._closing, *webhook_locks])
                self._wake_webhooks()
        finally:  # without the database, a station has connections to give up
            for station in self._stations.values() if self._is_listening else ():
                station.wake()
        return False

    def _renew_stations(self) -> None:
        """A gateway's new settings wait for the calls under its old ones."""
        gateways = self.core.revision.catalogue.gateways
        for name, station in list(self._stations.items()):
            if station.is_outdated:
                self._closing[name] = asyncio.create_task(self._stations.pop(name).close())
                self._closing[name].add_done_callback(partial(self._closed, name))
        for name in sorted(gateways.keys() - self._stations.keys() - self._closing.keys()):
            with suppress(Refusal):  # a node without its secrets leaves it to the others
                gateways[name].check_secrets(name, self.core.settings)
                is_in_charge = partial(self._is_in_charge, name)
                self._stations[name] = Station(self.core, self._intake, name, is_in_charge)

    def _closed(self, name: str, _: object) -> None:
        del self._closing[name]
        if self._is_listening:
            self._renewal.wake()

    def _renew_webhooks(self) -> None:
        """A sender each, so that none holds up another."""
        for name in self.core.revision.catalogue.webhooks.keys() - self._webhooks.keys():
            is_in_charge = partial(self._is_in_charge, _webhook_lock(name))
            self._webhooks[name] = WebhookSender(self.core, self._caller, name, is_in_charge)

    def _is_in_charge(self, gateway: str) -> bool:
        return self._session.holds(gateway) or not self._is_listening

    def _wake_senders(self) -> None:
        for station in self._stations.values():
            station.sender.wake()

    def _wake_webhooks(self) -> None:
        for sender in self._webhooks.values():
            sender.wake()

    async def _close(self) -> None:
        await self._renewal.close()
        await asyncio.gather(
            self.arrivals.drain(),
            self.examiner.close(),
            *(routine.close() for routine in self._jobs.values()),
            *(sender.close() for sender in self._webhooks.values()),
            *(station.close() for station in self._stations.values()),
            *self._closing.values(),
        )
        self._session.close()
        await self._caller.close()
        await self._leave()

    async def _leave(self) -> None:
        with suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(_LEAVING_SECONDS):
                await watch.leave(self.core)
                while self.core.spool.has_reports_in_memory:
                    await self.arrivals.report_keeper.replay()
                    await asyncio.sleep(0)
        if self.core.spool.has_reports_in_memory:
            _log.error("spooled_reports_lost", cause="They were in memory, and the node stopped.")


def _webhook_lock(name: str) -> str:
    """No gateway's name has a space."""
    return f"webhook {name}"
