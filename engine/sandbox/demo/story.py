"""The story. Every line that it prints is read back from the handsets or from the engine."""

import asyncio
import random
import sys
from collections.abc import Callable

import click
from msgspec.structs import asdict

from billing.money import price_text
from engine.errors import Unavailable
from engine.finance.periods import Period
from engine.finance.reports import billing
from engine.operations.verify import verify
from engine.outbound import pushes
from engine.sandbox.demo.stage import Stage
from engine.sandbox.network import Condition, describe
from engine.support import lookups

_SHORTCODE, _CHANNEL = "16233", "horoscope"
_PATIENCE_SECONDS = 30


class Story:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._beat_seconds = 0.7 if sys.stdout.isatty() else 0
        # New handsets each time, since the data of earlier runs is kept.
        base = random.randrange(358400000000, 358409000000, 2)
        self._numbers = {"Phone A": str(base), "Phone B": str(base + 1)}
        self._handsets = {k: stage.steam.network.handsets[v] for k, v in self._numbers.items()}
        self._handsets["Phone B"].condition = Condition.NO_CREDIT

    async def tell(self) -> None:
        await self._heading("A purchase. The reply is what charges.")
        await self._text("Phone A", "weather Turku")
        await self._heading("Two phones join a channel. Phone B is a prepaid with no credit.")
        await self._text("Phone A", "STARS")
        await self._text("Phone A", "OK")
        await self._text("Phone B", "stars!")
        await self._text("Phone B", "stars ok")
        await self._heading("A paid push is ordered at once, and held for the activation window.")
        before = {name: len(handset.log) for name, handset in self._handsets.items()}
        order = pushes.NewPush(text="A good day for careful sums.")
        await pushes.create(self._stage.core, _CHANNEL, order)
        await self._count_down()
        for name in self._handsets:
            await self._show_next(name, before[name])
        await self._show_state("Phone B")
        await self._heading("STOP, however it is typed.")
        await self._text("Phone A", "Stop. Thanks")
        await self._text("Phone B", "STOP")
        await self._show_state("Phone A")
        await self._show_report()

    async def _heading(self, text: str) -> None:
        await asyncio.sleep(self._beat_seconds)
        click.secho(f"\n{text}", bold=True)

    async def _text(self, name: str, text: str) -> None:
        sent = self._stage.steam.text(self._numbers[name], _SHORTCODE, text)
        click.echo(f"  {name} {describe(sent)}")
        await self._show_next(name, len(self._handsets[name].log))

    async def _show_next(self, name: str, index: int) -> None:
        log = self._handsets[name].log
        await _until(lambda: len(log) > index and log[index].is_reported)
        await asyncio.sleep(self._beat_seconds)
        click.echo(f"  {name} {describe(log[index])}")

    async def _show_state(self, name: str) -> None:
        [found] = (await lookups.subscriber(self._stage.core, self._numbers[name])).subscriptions
        click.echo(f"  {name}'s subscription is now {found.state}.")

    async def _count_down(self) -> None:
        clock = self._stage.clock
        click.echo("  The window, speeded up:", nl=False)
        while clock.behind_seconds > 0:
            click.echo(f" {clock.behind_seconds:.0f}", nl=False)
            await asyncio.sleep(max(self._beat_seconds / 2, 0.05))
            clock.behind_seconds -= 10
        click.echo(" 0 s")

    async def _show_report(self) -> None:
        core = self._stage.core
        today = core.revision.calendar.day(core.clock.now())
        report = await billing(core, Period(today, today), ["service"])
        await self._heading(f"The report for {today}. Only what was delivered is revenue.")
        click.echo(f"  {'':12}{'billed':>7}{'gross':>11}{'net':>11}{'VAT':>11}{'failed':>8}")
        for row in [
            *(report.json_rows or ()),
            {"service": "total", **asdict(report.about["totals"])},
        ]:
            amounts = "".join(
                f"{price_text(row[f'{k}_cents']):>11}" for k in ("gross", "net", "vat")
            )
            name, billed, failed = row["service"] or "", row["billed_count"], row["failed_count"]
            click.echo(f"  {name:12}{billed:>7}{amounts}{failed:>8}")
        bills = (f"{k} {price_text(handset.paid_cents)}" for k, handset in self._handsets.items())
        click.echo(f"  The phone bills, by the simulator's own account: {', '.join(bills)}.")
        breaches = (await verify(core)).breaches
        click.echo(f"  piippu verify: {breaches or 'all five promises hold'}.")


async def _until(has_happened: Callable[[], bool]) -> None:
    for _ in range(_PATIENCE_SECONDS * 50):
        if has_happened():
            return
        await asyncio.sleep(0.02)
    raise Unavailable("The demo waited in vain for a message. The log above may say why.")
