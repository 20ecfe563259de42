"""The calls to one gateway: how many more may be claimed, and making each on a free connection.

A gateway has a few connections, and one call on each of them is a round. Normally we claim only
what can start at once, since every claimed message is in doubt if the node dies. There are two
exceptions, and neither applies under a rate limit:

- While calls take only milliseconds, a transaction for each would be most of the work. Then we
  claim as many rounds as should be over in 50 ms: five, if a call takes 10 ms.
- While slower calls take a steady time, a connection would stand idle during each claim. Then a
  call's successor is claimed 40 ms before that call should end.

A call that has no connection within 100 ms is given up unmade, and its messages are queued again.
"""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import structlog

from engine.clock import Clock
from engine.errors import flat_phrase
from engine.gateways.adapter import Call, NotSent, Result, Scope, Trouble, Unknown, for_all
from engine.gateways.client import Client
from engine.gateways.settings import Gateway
from engine.outbound.batching import Capacity
from engine.outbound.claim import Claim
from engine.outbound.refusals import Refusals

_LONGEST_WAIT_SECONDS = 0.1  # of a claimed call, for a connection
_MOST_ROUNDS = 6
_LEAD_SECONDS = 0.04  # how long before a call's expected end its successor is claimed
_STEADY_SECONDS = 0.015  # calls that stray more from their mean, on average, are not steady
_MOST_BEHIND = 3  # times the calls that may be claimed: how far recording may lag behind calling
_NEWEST_WEIGHT = 1 / 8  # of the latest call, in the running mean of their times
_log = structlog.get_logger()


class Calls:
    def __init__(
        self, name: str, gateway: Gateway, client: Client, clock: Clock, on_room: Callable[[], None]
    ) -> None:
        self._name = name
        self._has_rate_limit = bool(gateway.rate_per_second)
        self._client = client
        self._clock = clock
        self._refusals = Refusals(gateway)
        self._connections = asyncio.Semaphore(client.most_calls)
        self._claimed: dict[str, int] = {}  # each call's number of messages, by its reference
        self._mean_seconds = _LONGEST_WAIT_SECONDS
        self._straying_seconds = 2 * _STEADY_SECONDS  # until the first calls have shown otherwise
        self._nearly_over: set[str] = set()  # the references of calls that should soon end
        self._on_room = on_room
        self._unrecorded_troubles = 0
        self.troubles = 0  # how many calls have ever gone wrong

    # How many more

    def capacity(self, unrecorded_calls: int) -> Capacity | None:
        """What the next claim may take. None if there should be no claim now."""
        if self._unrecorded_troubles:
            return None  # the pause that may follow is not in the database yet
        client, rounds = self._client, self._rounds()
        most_calls = rounds * client.most_calls
        staying = [size for call, size in self._claimed.items() if call not in self._nearly_over]
        calls = min(most_calls - len(staying), _MOST_BEHIND * most_calls - unrecorded_calls)
        messages = rounds * client.most_messages - sum(staying)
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
            turn = self._refusals.next_turn()
            with self._timed(claim):
                result = self._refusals.judge(claim, turn, await self._send(claim.call))
            if result.trouble:
                self.troubles += 1
                self._unrecorded_troubles += 1
            return result
        finally:
            self._connections.release()

    @contextmanager
    def _timed(self, claim: Claim) -> Iterator[None]:
        """Learns how long calls take, and says when this one should be nearly over."""
        started, alarm = time.monotonic(), None
        is_steady = self._straying_seconds < _STEADY_SECONDS
        if is_steady and self._rounds() == 1 and not self._has_rate_limit and not claim.probing:
            seconds = self._mean_seconds - _LEAD_SECONDS
            alarm = asyncio.get_running_loop().call_later(seconds, self._note_nearly_over, claim)
        try:
            yield
        finally:
            if alarm:
                alarm.cancel()
            self._nearly_over.discard(claim.reference)
        strayed = time.monotonic() - started - self._mean_seconds
        self._mean_seconds += strayed * _NEWEST_WEIGHT
        self._straying_seconds += (abs(strayed) - self._straying_seconds) * _NEWEST_WEIGHT

    def _note_nearly_over(self, claim: Claim) -> None:
        self._nearly_over.add(claim.reference)
        self._on_room()

    async def _get_connection(self) -> bool:
        try:
            async with asyncio.timeout(
                _LONGEST_WAIT_SECONDS if self._connections.locked() else None
            ):
                await self._connections.acquire()
        except TimeoutError:
            # Calls have turned slow, so we stop claiming ahead in both ways.
            self._mean_seconds = max(self._mean_seconds, _LONGEST_WAIT_SECONDS)
            self._straying_seconds = max(self._straying_seconds, _LONGEST_WAIT_SECONDS)
            return False
        return True

    async def _send(self, call: Call) -> Result:
        try:
            return await self._client.send(call)
        except Exception:
            _log.exception("adapter_failed", gateway=self._name)
            return for_all(
                call, Unknown(), Trouble(Scope.GATEWAY, flat_phrase("the adapter failed"))
            )
