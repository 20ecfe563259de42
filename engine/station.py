"""All that a node does with one gateway: send, poll, recall, and keep connections up."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from engine.consent import recalls
from engine.core import Core
from engine.delivery import report_urls
from engine.errors import flat_phrase
from engine.gateways.client import Context
from engine.gateways.kinds import KINDS
from engine.gateways.settings import Gateway
from engine.inbound.intake import Intake
from engine.inbound.poller import Poller
from engine.outbound.sender import Sender
from engine.records import flag_store, flags
from engine.runtime.routine import Routine


class Station:
    """It lasts as long as the gateway's settings and passwords stay the same."""

    def __init__(
        self, core: Core, intake: Intake, name: str, is_in_charge: Callable[[], bool]
    ) -> None:
        self.gateway: Gateway = core.revision.catalogue.gateways[name]
        self._core = core
        self._name = name
        self._is_in_charge = is_in_charge
        self._passwords = self._passwords_now()
        kind = KINDS[self.gateway.kind]
        context = Context(name, core.settings, core.clock, partial(intake.take, name))
        self._client = kind.client(self.gateway, context)
        self._poller = Poller(core, intake, name, self.gateway, self._client)
        self._flagged: str | None = ""  # not known yet
        self._has_url_to_review = self.gateway.traits.replies_in_answer
        self.sender = Sender(core, name, self.gateway, self._client, is_in_charge)
        self._steps: dict[str, Callable[[], Awaitable[bool]]] = {"tend": self._tend}
        if kind.read:
            self._steps["poll"] = self._poll
        if self.gateway.traits.can_recall:
            self._steps["recall"] = self._recall
        self._routines = [Routine(f"{job}_{name}", step) for job, step in self._steps.items()]

    @property
    def is_outdated(self) -> bool:
        gateway = self._core.revision.catalogue.gateways.get(self._name)
        return gateway != self.gateway or self._passwords_now() != self._passwords

    def _passwords_now(self) -> list[str | None]:
        """The stored ones. Those of the environment change only with a restart."""
        values = self._core.settings.stored.values
        return [values.get((self._name, each)) for each in self.gateway.secrets if each != "TOKEN"]

    def wake(self) -> None:
        self.sender.wake()
        for routine in self._routines:
            routine.wake()

    async def catch_up(self) -> None:
        for step in self._steps.values():
            while await step():
                pass
        self.sender.wake()
        await self.sender.drain()

    async def close(self) -> None:
        self._poller.is_closing = True
        await asyncio.gather(self.sender.close(), *(each.close() for each in self._routines))
        await self._client.close()

    async def _tend(self) -> bool:
        await self._client.tend(is_in_charge=self._is_in_charge())
        if self._has_url_to_review:
            await report_urls.review(self._core, self._name, self.gateway)
            self._has_url_to_review = False
        trouble = self._client.trouble or self._poller.trouble
        if not self._is_in_charge():
            self._flagged = ""
        elif trouble != self._flagged:
            async with self._core.transaction() as tx:
                kind, detail = (
                    flags.Kind.NOT_RECEIVING,
                    trouble and flat_phrase("Nothing comes in: {trouble}.", trouble=trouble),
                )
                await flag_store.set_on_gateway(tx.sql, kind, self._name, detail, tx.now)
            self._flagged = trouble
        return False

    async def _poll(self) -> bool:
        if self._is_in_charge():
            return await self._poller.step()
        self._poller.start_afresh()
        return False

    async def _recall(self) -> bool:
        return self._is_in_charge() and await recalls.carry_out(
            self._core, self._name, self._client
        )
