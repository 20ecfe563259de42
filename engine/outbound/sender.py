"""Sending through one gateway: claim, call, record, with a few calls under way at once.

One background routine, the dispatcher, claims messages for as long as there are some and there
is capacity for them. Each claim is one call to the gateway, and gets a task of its own, which
makes the call and has its outcome recorded. A task that ends frees capacity, and so wakes the
dispatcher again. Outcomes that are ready together share a transaction.
"""

import asyncio
from collections import Counter
from collections.abc import Callable
from functools import partial

import structlog

from engine.core import Core, Transaction
from engine.gateways.adapter import Accepted, Result
from engine.gateways.client import Client
from engine.gateways.settings import Gateway
from engine.outbound import outcomes, pauses, version_1
from engine.outbound.batching import Capacity
from engine.outbound.calls import Calls
from engine.outbound.claim import Claim, Claiming, NoClaim
from engine.outbound.round_robin import RoundRobin
from engine.runtime import metrics
from engine.runtime.group_commit import GroupCommit, QueueLimits
from engine.runtime.routine import Routine

# An outcome that is lost leaves its messages in doubt, so it waits long for the database.
_RECORDING = QueueLimits(most_waiting=100_000, wait_seconds=60, retry_seconds=30)
_log = structlog.get_logger()


class Sender:
    def __init__(
        self, core: Core, name: str, gateway: Gateway, client: Client, may_send: Callable[[], bool]
    ) -> None:
        self._core = core
        self._name = name
        self._gateway = gateway
        self._may_send = may_send  # only the node in charge of the gateway may
        self._dispatcher = Routine(f"send_{name}", self._dispatch)
        self._lanes = RoundRobin()
        self._calls = Calls(name, gateway, client, core.clock, self._dispatcher.wake)
        self._tasks: set[asyncio.Task[None]] = set()
        is_polled = bool(client.ids_per_question)
        self._recorder = outcomes.Recorder(core, name, polls_for_reports=is_polled)
        self._outcomes = GroupCommit("outcomes", self._recorder.record, _RECORDING)
        self._rate_alarm: asyncio.TimerHandle | None = None

    def wake(self) -> None:
        """There may be new messages in the outbox."""
        self._lanes.may_have_changed()
        self._dispatcher.wake()

    async def drain(self) -> None:
        """Returns when nothing more is due."""
        while self._tasks or self._dispatcher.is_running:
            await asyncio.gather(*self._tasks, self._dispatcher.finished())
            await asyncio.sleep(0)

    async def close(self) -> None:
        """Lets calls finish, so that none is left in doubt."""
        await self._dispatcher.close()
        await self.drain()
        if self._rate_alarm:
            self._rate_alarm.cancel()

    # Claiming

    async def claim(self) -> list[Claim] | None:
        """Kept from version 1: claims without calling, for a caller that will `deliver` them."""
        return version_1.claims_or_none(await self._claim_next())

    async def _dispatch(self) -> bool:
        """One claiming transaction. Tells whether another is worth trying at once."""
        troubles_before = self._calls.troubles
        claims = await self._claim_next()
        if isinstance(claims, NoClaim):
            return claims is NoClaim.LOOK_AGAIN
        for claim in claims:
            self._calls.occupy(claim)
            task = asyncio.create_task(self.deliver(claim, troubles_before))
            task.add_done_callback(partial(self._finished, claim))
            self._tasks.add(task)
        return True

    async def _claim_next(self) -> list[Claim] | NoClaim:
        capacity = self._calls.capacity(unrecorded_calls=len(self._tasks))
        if capacity is None or not self._may_send():
            return NoClaim.NOTHING_NOW
        async with self._core.transaction() as tx:
            if tx.catalogue.gateways.get(self._name) != self._gateway:
                return NoClaim.NOTHING_NOW  # its settings have changed, and a new sender is coming
            return await self._claim_in(tx, capacity)

    async def _claim_in(self, tx: Transaction, capacity: Capacity) -> list[Claim] | NoClaim:
        stoppages = await pauses.stoppages(tx)
        if stoppages.is_all_held or tx.timeline.is_undecided:
            return NoClaim.NOTHING_NOW
        claiming = Claiming(self._core, tx, self._name, stoppages.pauses, capacity)
        claims = await self._lanes.claim_next(claiming, stoppages.pauses)
        allowance = claiming.allowance
        if claims is NoClaim.NOTHING_NOW and allowance and allowance.grows_at:
            self._wake_in((allowance.grows_at - tx.now).total_seconds())
        return claims

    def _wake_in(self, seconds: float) -> None:
        """When the rate limit lets more go, which is usually before the node's next tick."""
        if self._rate_alarm:
            self._rate_alarm.cancel()
        self._rate_alarm = asyncio.get_running_loop().call_later(seconds, self.wake)

    # Calling and recording

    async def deliver(self, claim: Claim, troubles: int = 0) -> None:
        """Makes the call, and records it. `troubles` is for `Calls.make`."""
        result = await self._calls.make(claim, troubles)
        if all(isinstance(outcome, Accepted) for outcome in result.outcomes.values()):
            self._calls.vacate(claim)  # no pause can follow, so the next need not wait for us
            self._dispatcher.wake()
        self._count(result)
        await self._record(claim, result)
        self._calls.note_recorded(result)
        if self._calls.is_occupied_by(claim):  # not all were accepted: some may be queued again
            self._lanes.may_have_changed()

    def _count(self, result: Result) -> None:
        for kind, count in Counter(map(type, result.outcomes.values())).items():
            metrics.SENT.labels(self._name, kind.__name__.lower()).inc(count)
        if result.trouble:
            _log.warning("call_failed", gateway=self._name, cause=result.trouble.detail)

    async def _record(self, claim: Claim, result: Result) -> None:
        call = outcomes.FinishedCall(claim, result)
        try:
            await self._outcomes.submit(call)
        except Exception:
            # The messages stay claimed, and so become in doubt. A report can still settle them.
            _log.error("outcome_not_recorded", gateway=self._name, count=len(claim.messages))
            self._recorder.keep_for_a_failover(call)

    def _finished(self, claim: Claim, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        self._calls.vacate(claim)
        self._dispatcher.wake()
