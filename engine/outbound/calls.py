"""The calls to one gateway: how many more may be claimed, and making each on a free connection.

A gateway has a few connections, and one call on each of them is a round. Normally we claim only
what can start at once, since every claimed message is in doubt if the node dies. But while calls
take only milliseconds, a transaction for each would be most of the work. Then we claim as many
rounds as should be over in 50 ms: five, if a call takes 10 ms. A call that still has no connection
after twice that time is given up unmade, and its messages go back in the queue.
"""

import asyncio
import time

import structlog

from engine.clock import Clock
from engine.gateways.adapter import Call, NotSent, Result, Scope, Trouble, Unknown, for_all
from engine.gateways.client import Client
from engine.gateways.settings import Gateway
from engine.outbound.batching import Capacity
from engine.outbound.claim import Claim
from engine.outbound.refusals import Refusals

_LONGEST_WAIT_SECONDS = 0.1  # of a claimed call, for a connection
_MOST_ROUNDS = 6
_MOST_BEHIND = 3  # times the calls that may be claimed: how far recording may lag behind calling
_NEWEST_WEIGHT = 1 / 8  # of the latest call, in the running mean of their times
_log = structlog.get_logger()


class Calls:
    def __init__(self, name: str, gateway: Gateway, client: Client, clock: Clock) -> None:
        self._name = name
        self._has_rate_limit = bool(gateway.rate_per_second)
        self._client = client
        self._clock = clock
        self._refusals = Refusals(gateway)
        self._connections = asyncio.Semaphore(client.most_calls)
        self._claimed: dict[str, int] = {}  # each call's number of messages, by its reference
        self._mean_seconds = _LONGEST_WAIT_SECONDS
        self._unrecorded_troubles = 0
        self.troubles = 0  # how many calls have ever gone wrong

    # How many more

    def capacity(self, unrecorded_calls: int) -> Capacity | None:
        """What the next claim may take. None if there should be no claim now."""
        if self._unrecorded_troubles:
            return None  # the pause that may follow is not in the database yet
        client, rounds = self._client, self._rounds()
        most_calls = rounds * client.most_calls
        calls = min(most_calls - len(self._claimed), _MOST_BEHIND * most_calls - unrecorded_calls)
        messages = rounds * client.most_messages - sum(self._claimed.values())
        # Claiming ahead saves nothing if we top up after every call, so half must be used first.
        calls_ahead = most_calls - client.most_calls
        if calls <= calls_ahead // 2 or messages <= 0:
            return None
        return Capacity(calls=calls, recipients=client.most_recipients, messages=messages)

    def _rounds(self) -> int:
        if self._has_rate_limit:
            return 1  # a call that waited would bunch up with the next ones
        return max(1, min(_MOST_ROUNDS, int(_LONGEST_WAIT_SECONDS / 2 / self._mean_seconds)))

    def occupy(self, claim: Claim) -> None:
        self._claimed[claim.reference] = len(claim.messages)

    def vacate(self, claim: Claim) -> None:
        self._claimed.pop(claim.reference, None)

    def is_occupied_by(self, claim: Claim) -> bool:
        return claim.reference in self._claimed

    def note_recorded(self, result: Result) -> None:
        if result.trouble:
            self._unrecorded_troubles -= 1

    # Making one

    async def make(self, claim: Claim, troubles_before: int) -> Result:
        """Calls the gateway, unless the claim has gone stale or trouble has come since it was made.

        `troubles_before` is what `troubles` was at the claim. After trouble the gateway may be
        about to be paused, so only the probe of a pause is still made.
        """
        if not await self._get_connection():
            return for_all(claim.call, NotSent())
        try:
            is_after_trouble = self.troubles != troubles_before and not claim.probing
            if is_after_trouble or self._clock.now() > claim.call.start_by:
                return for_all(claim.call, NotSent())
            started, turn = time.monotonic(), self._refusals.next_turn()
            result = self._refusals.judge(claim, turn, await self._send(claim.call))
            seconds = time.monotonic() - started
            self._mean_seconds += (seconds - self._mean_seconds) * _NEWEST_WEIGHT
            if result.trouble:
                self.troubles += 1
                self._unrecorded_troubles += 1
            return result
        finally:
            self._connections.release()

    async def _get_connection(self) -> bool:
        try:
            async with asyncio.timeout(
                _LONGEST_WAIT_SECONDS if self._connections.locked() else None
            ):
                await self._connections.acquire()
        except TimeoutError:
            self._mean_seconds = (
                _LONGEST_WAIT_SECONDS  # calls have turned slow: stop claiming ahead
            )
            return False
        return True

    async def _send(self, call: Call) -> Result:
        try:
            return await self._client.send(call)
        except Exception:
            _log.exception("adapter_failed", gateway=self._name)
            return for_all(call, Unknown(), Trouble(Scope.GATEWAY, "the adapter failed"))
