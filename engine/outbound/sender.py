"""Sending through one gateway: claim, call, record, on a few connections at once."""

import asyncio
from collections.abc import Callable
from datetime import timedelta

import structlog

from engine import metrics
from engine.core import Core
from engine.errors import Unavailable
from engine.gateways.adapter import Client, NotSent, Result, Scope, Trouble, Unknown, for_all
from engine.gateways.kinds import KINDS
from engine.gateways.settings import Gateway
from engine.outbound import outcomes
from engine.outbound.claim import Claim, Nothing, claim_next
from engine.routine import Routine

# Consent was checked at the claim. After this long, a STOP may have come since.
STALE_AFTER = timedelta(seconds=10)
_RECORD_TRIES = 30
_log = structlog.get_logger()


class Sender:
    def __init__(self, core: Core, gateway: str, may_send: Callable[[str], bool]) -> None:
        self._core = core
        self._gateway = gateway
        self._may_send = may_send
        self._dispatcher = Routine(f"send_{gateway}", self._dispatch)
        self._calls: set[asyncio.Task[None]] = set()
        self._client: tuple[Gateway, Client] | None = None
        self._turn = 0

    def wake(self) -> None:
        self._dispatcher.wake()

    async def drain(self) -> None:
        """Returns when nothing more is due."""
        while self._calls or self._dispatcher.is_running:
            await asyncio.gather(*self._calls, self._dispatcher.finished())
            await asyncio.sleep(0)

    async def close(self) -> None:
        """Lets calls finish, so that none is left in doubt."""
        await self._dispatcher.close()
        await self.drain()
        if self._client:
            await self._client[1].close()

    async def _dispatch(self) -> bool:
        settings = self._core.revision.catalogue.gateways.get(self._gateway)
        if not settings or not self._may_send(self._gateway):
            return False
        if len(self._calls) >= settings.connections:
            return False
        if self._client and self._client[0] != settings:
            if self._calls:
                return False  # the old settings' calls finish first
            await self._client[1].close()
            self._client = None
        self._turn += 1
        claim = await claim_next(self._core, self._gateway, self._turn)
        if isinstance(claim, Claim):
            call = asyncio.create_task(self._deliver(claim))
            self._calls.add(call)
            call.add_done_callback(self._free_connection)
        return claim is not Nothing.DUE

    def _free_connection(self, call: "asyncio.Task[None]") -> None:
        self._calls.discard(call)
        self.wake()

    async def _deliver(self, claim: Claim) -> None:
        result = await self._call(claim)
        for outcome in result.outcomes.values():
            metrics.SENT.labels(self._gateway, type(outcome).__name__.lower()).inc()
        if result.trouble:
            _log.warning("call_failed", gateway=self._gateway, cause=result.trouble.detail)
        for _ in range(_RECORD_TRIES):
            try:
                return await outcomes.record(self._core, claim, result)
            except Unavailable:
                await asyncio.sleep(1)
            except Exception:
                _log.exception("outcome_failed", gateway=self._gateway)
                break
        # The messages stay claimed, and so become in doubt. A report can still settle them.
        _log.error("outcome_not_recorded", gateway=self._gateway, count=len(claim.messages))
        return None

    async def _call(self, claim: Claim) -> Result:
        if self._core.clock.now() - claim.at > STALE_AFTER:
            return for_all(claim.call, NotSent())
        if self._client is None:
            password = self._core.settings.secrets(self._gateway).password
            client = KINDS[claim.settings.kind].client(claim.settings, password)
            self._client = claim.settings, client
        if self._client[0] != claim.settings:  # the catalogue changed during the claim
            return for_all(claim.call, NotSent())
        try:
            return await self._client[1].send(claim.call)
        except Exception:
            _log.exception("adapter_failed", gateway=self._gateway)
            return for_all(claim.call, Unknown(), Trouble(Scope.GATEWAY, "the adapter failed"))
