"""Committing whatever a free gateway brings, whether we polled for it or it came on a link."""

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
from engine.inbound import handovers, reassembly
from engine.inbound.arrivals import Arrivals
from engine.records import balances


class Intake:
    def __init__(self, core: Core, arrivals: Arrivals) -> None:
        self._core = core
        self._arrivals = arrivals

    async def take(self, gateway: str, item: Item) -> None:
        match item:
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
