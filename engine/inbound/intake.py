"""Committing whatever a free gateway brings, whether we polled for it or it came on a link."""

from msgspec.structs import replace

from engine.core import Core
from engine.gateways.adapter import (
    Balance,
    DeliveryReport,
    Incoming,
    Item,
    Part,
    Subject,
    Unreadable,
)
from engine.inbound import handovers, hidden_stops, reassembly
from engine.inbound.arrivals import Arrivals
from engine.records import balances


class Intake:
    def __init__(self, core: Core, arrivals: Arrivals) -> None:
        self._core = core
        self._arrivals = arrivals

    def in_form(self, gateway: str, item: Item) -> Item:
        """Gives a text, or a part of one, as it will be stored, and so known again."""
        revision = self._core.revision
        numbering = revision.numbering(gateway)
        match item:
            case Incoming():
                return hidden_stops.uncovered(revision, numbering.message(item))
            case Part():
                return replace(item, message=numbering.message(item.message))
        return item

    async def take(self, gateway: str, item: Item) -> None:
        match item := self.in_form(gateway, item):
            case Incoming():
                await self._arrivals.message(gateway, item)
            case DeliveryReport():
                await self._arrivals.report(gateway, item)
            case Part():
                await reassembly.take(self._core, self._arrivals, gateway, item)
            case Balance(credits):
                async with self._core.transaction() as tx:
                    await balances.note_balance(tx, gateway, credits)
            case Unreadable(raw, why):
                async with self._core.transaction() as tx:
                    kept = await handovers.keep(tx, gateway, Subject.FRAME, raw)
                    await handovers.set_aside(tx, gateway, kept, why)
