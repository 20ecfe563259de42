"""Sending through one gateway: claim, call, record, with a few calls under way at once."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

import structlog

from engine.core import Core, Transaction
from engine.gateways.adapter import (
    Accepted,
    Call,
    NotSent,
    Result,
    Scope,
    Trouble,
    Unknown,
    for_all,
)
from engine.gateways.client import Client
from engine.gateways.settings import Gateway
from engine.outbound import lanes, outcomes, pauses
from engine.outbound.batching import Room
from engine.outbound.claim import Claim, Claimer
from engine.outbound.lanes import Lane
from engine.runtime import metrics
from engine.runtime.group_commit import GroupCommit, QueueLimits
from engine.runtime.routine import Routine

# While calls are quick, a transaction for each would be most of the work. So a few rounds of them
# are claimed together, and whatever has not started within the moment goes back in the queue.
_MOST_ROUNDS, _MOMENT_SECONDS = 6, 0.1
_RECORDING = QueueLimits(most_waiting=100_000, wait_seconds=60, retry_seconds=30)
_log = structlog.get_logger()


class Sender:
    def __init__(
        self, core: Core, name: str, gateway: Gateway, client: Client, may_send: Callable[[], bool]
    ) -> None:
        self._core = core
        self._name = name
        self._gateway = gateway
        self._client = client
        self._may_send = may_send
        self._dispatcher = Routine(f"send_{name}", self._dispatch)
        recorder = outcomes.Recorder(core, name, polls_for_reports=bool(client.ids_per_question))
        self._outcomes = GroupCommit("outcomes", recorder.record, _RECORDING)
        self._deliveries: set[asyncio.Task[None]] = set()
        self._calling: dict[str, int] = {}  # how many messages, by the call's reference
        self._connections = asyncio.Semaphore(client.most_calls)
        self._call_seconds = _MOMENT_SECONDS  # lately
        self._troubles = 0  # ever: a claim from before the latest is given back
        self._unrecorded_troubles = 0
        self._lanes: list[Lane] = []
        self._has_news = False
        self._turn = 0
        self._alarm: asyncio.TimerHandle | None = None

    def wake(self) -> None:
        self._has_news = True
        self._dispatcher.wake()

    async def drain(self) -> None:
        """Returns when nothing more is due."""
        while self._deliveries or self._dispatcher.is_running:
            await asyncio.gather(*self._deliveries, self._dispatcher.finished())
            await asyncio.sleep(0)

    async def close(self) -> None:
        """Lets calls finish, so that none is left in doubt."""
        await self._dispatcher.close()
        await self.drain()
        if self._alarm:
            self._alarm.cancel()

    async def claim(self) -> list[Claim] | None:
        """None if nothing is due, or there is no room for it."""
        client, rounds = self._client, self._rounds()
        most_calls = rounds * client.most_calls
        calls = min(most_calls - len(self._calling), 3 * most_calls - len(self._deliveries))
        messages = rounds * client.most_messages - sum(self._calling.values())
        if calls <= (rounds - 1) * client.most_calls // 2 or messages <= 0 or not self._may_send():
            return None
        if self._unrecorded_troubles:
            return None  # the pause that may follow is not in the database yet
        async with self._core.transaction() as tx:
            if tx.catalogue.gateways.get(self._name) != self._gateway:
                return None  # another sender is about to take our place
            return await self._claim_in(tx, Room(calls, client.most_recipients, messages))

    async def deliver(self, claim: Claim, troubles: int = 0) -> None:
        """`troubles` is how many there had been before it was claimed."""
        result = await self._call(claim, troubles)
        if all(isinstance(outcome, Accepted) for outcome in result.outcomes.values()):
            self._calling.pop(claim.reference, None)
            self._dispatcher.wake()
        for kind, count in Counter(map(type, result.outcomes.values())).items():
            metrics.SENT.labels(self._name, kind.__name__.lower()).inc(count)
        if result.trouble:
            _log.warning("call_failed", gateway=self._name, cause=result.trouble.detail)
        try:
            await self._outcomes.submit((claim, result))
        except Exception:
            # The messages stay claimed, and so become in doubt. A report can still settle them.
            _log.error("outcome_not_recorded", gateway=self._name, count=len(claim.messages))
        self._unrecorded_troubles -= result.trouble is not None
        self._has_news |= claim.reference in self._calling  # some may be back in the queue

    def _rounds(self) -> int:
        if self._gateway.rate_per_second:
            return 1  # a call that waited would bunch up with the next ones
        return max(1, min(_MOST_ROUNDS, int(_MOMENT_SECONDS / 2 / self._call_seconds)))

    async def _dispatch(self) -> bool:
        troubles = self._troubles
        claims = await self.claim()
        for claim in claims or ():
            self._calling[claim.reference] = len(claim.messages)
            self._deliveries.add(delivery := asyncio.create_task(self.deliver(claim, troubles)))
            delivery.add_done_callback(partial(self._delivered, claim))
        return claims is not None

    def _delivered(self, claim: Claim, delivery: "asyncio.Task[None]") -> None:
        self._deliveries.discard(delivery)
        self._calling.pop(claim.reference, None)
        self._dispatcher.wake()

    async def _claim_in(self, tx: Transaction, room: Room) -> list[Claim] | None:
        """Lanes take turns, so that none waits behind another."""
        if (paused := await pauses.in_force(tx)) is None:
            return None
        claimer = Claimer(self._core, tx, self._name, paused, room)
        is_fresh = self._has_news or not self._lanes
        if is_fresh:
            self._has_news = False
            self._lanes = await lanes.with_messages_due(tx)
        self._lanes = [lane for lane in self._lanes if lane.is_for(self._name, tx, paused)]
        start = self._turn % (len(self._lanes) or 1)
        in_turn = self._lanes[start:] + self._lanes[:start]
        if any(pause.gateway == self._name for pause in paused):
            in_turn.sort(key=lambda lane: bool(lane.push_id))  # the cheapest probe is a free one
        for lane in in_turn:
            if (claims := await claimer.claim(lane)) is not None:
                self._turn += 1
                return claims
            self._lanes.remove(lane)
        if not is_fresh:
            return []
        if claimer.allowance and (grows_at := claimer.allowance.grows_at):
            self._wake_in((grows_at - tx.now).total_seconds())
        return None

    def _wake_in(self, seconds: float) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._alarm = asyncio.get_running_loop().call_later(seconds, self.wake)

    async def _call(self, claim: Claim, troubles: int) -> Result:
        try:
            async with asyncio.timeout(_MOMENT_SECONDS if self._connections.locked() else None):
                await self._connections.acquire()
        except TimeoutError:
            self._call_seconds = _MOMENT_SECONDS
            return for_all(claim.call, NotSent())
        try:
            is_overtaken = self._troubles != troubles and not claim.probing
            if is_overtaken or self._core.clock.now() > claim.call.start_by:
                return for_all(claim.call, NotSent())
            started = time.monotonic()
            result = await self._send(claim.call)
            self._call_seconds += (time.monotonic() - started - self._call_seconds) / 8
            if result.trouble:
                self._troubles += 1
                self._unrecorded_troubles += 1
            return result
        finally:
            self._connections.release()

    async def _send(self, call: Call) -> Result:
        try:
            return await self._client.send(call)
        except Exception:
            _log.exception("adapter_failed", gateway=self._name)
            return for_all(call, Unknown(), Trouble(Scope.GATEWAY, "the adapter failed"))
