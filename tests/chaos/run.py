"""One fault run: traffic and faults until both have been enough, then calm, then the judge."""

import asyncio
import itertools
import time
from collections import Counter
from contextlib import AsyncExitStack

from tests.chaos import menu
from tests.chaos.assessment import Outcome, assess
from tests.chaos.cluster import until
from tests.chaos.mischief import Mischief
from tests.chaos.stage import Stage
from tests.chaos.tally import PUSHED, TEXTS
from tests.command import ROOT

_BACKLOG_SECONDS = 10  # when this much traffic is waiting, no more is made
_MOST_QUEUED = 10_000  # and no push is ordered on top of this many messages

# Whether the engine has done all that it is going to do.
_IS_DONE = """
    SELECT NOT EXISTS (SELECT FROM pushes WHERE state IN ('scheduled', 'sending', 'paused'))
        AND NOT EXISTS (SELECT FROM messages WHERE state = 'sending' AND sent_at > '-infinity')
        AND NOT EXISTS (SELECT FROM schedule_slots WHERE state = 'fetching')
        AND NOT EXISTS (SELECT FROM webhook_deliveries WHERE state = 'pending')
        AND NOT EXISTS (TABLE sending_hold)
"""


async def run(plan, seed, folder, source=ROOT, say=lambda _: None):
    async with AsyncExitStack() as stack:
        began, stage = time.monotonic(), Stage(plan, seed)
        await stage.set(stack, folder, source)
        play = _Play(stage, began, say)
        try:
            async with asyncio.timeout(plan.most_seconds), asyncio.TaskGroup() as group:
                running = [group.create_task(routine) for routine in stage.routines()]
                await play.through()
                for task in running:  # so that the handsets and the books both stand still
                    task.cancel()
        except TimeoutError:
            outcome = Outcome({}, [f"out of time: {play.progress()}"], {})
        else:
            say(f"{play.progress()}. Judging.")
            outcome = await play.outcome()
        complaints = sum((node.complaints() for node in stage.cluster.nodes), Counter())
        outcome.troubles += [f"{count} × {what}" for what, count in complaints.items()]
        return outcome


class _Play:
    def __init__(self, stage, began, say):
        self._stage, self._plan, self._began, self._say = stage, stage.plan, began, say
        self._mischief = Mischief(stage)
        self._most_waiting = _BACKLOG_SECONDS * stage.plan.texts_a_second

    async def through(self):
        stage = self._stage
        await stage.cluster.all_up()
        texts = stage.crowd.rouse_regulars()
        await until(lambda: all(text.first_answered_at for text in texts))
        await stage.clock.change_speed(self._plan.clock_speed)
        async with asyncio.TaskGroup() as group:
            group.create_task(self._mischief.deal())
            group.create_task(self._order_pushes())
            group.create_task(self._hear_of_the_first_charges())
            await self._text()
            stage.is_over = True
        stage.partners.has_slot_texts = False
        await self._calm_down()

    async def _text(self):
        plan, stage, said_at = self._plan, self._stage, time.monotonic()
        while self._shortfalls(stage.crowd.texts, stage.gateway.pushed):
            if stage.network.backlog < self._most_waiting:
                # Where the machine cannot do both, the texts leave room for the pushes.
                share = (stage.crowd.texts - 4 * plan.crowd) / plan.texts
                is_ahead = share > stage.gateway.pushed / plan.pushed
                enough = stage.crowd.texts + plan.texts_a_second / (80 if is_ahead else 20)
                while stage.crowd.texts < enough:
                    stage.crowd.stir()
            await asyncio.sleep(1 / 20)
            if time.monotonic() > said_at + 20:
                said_at = time.monotonic()
                self._say(self.progress())

    async def _order_pushes(self):
        """In step with the texts, so that joins and STOPs race with every push."""
        stage, due = self._stage, 0

        def is_due():
            has_room = stage.callbacks.report_backlog < self._most_waiting
            return stage.crowd.texts >= due and has_room and stage.desk.queued < _MOST_QUEUED

        for word in itertools.cycle(menu.ORDERED_CHANNELS):
            await stage.until(is_due)
            if stage.is_over:
                return
            due = stage.crowd.texts + self._plan.texts_for_each_push
            await stage.desk.push(word)

    async def _hear_of_the_first_charges(self):
        stage = self._stage
        async with stage.desk.hearing_of_every_charge():
            await stage.until(lambda: stage.partners.billed_events >= self._plan.billed_events)

    async def _calm_down(self):
        """Two looks in a row must find nothing, since work can slip from one side to the other."""
        stage, calm_looks = self._stage, 0
        await stage.cluster.all_up()
        while calm_looks < 2:
            await asyncio.sleep(0.3)
            is_waiting = stage.network.backlog or stage.callbacks.report_backlog
            is_calm = not (is_waiting or stage.cluster.spooled_reports())
            calm_looks = calm_looks + 1 if is_calm and await stage.cluster.ask(_IS_DONE) else 0

    def _shortfalls(self, texts, pushed):
        plan, counts = self._plan, self._mischief.counts
        lacking = [fault for fault in plan.faults if not counts[fault]]
        return lacking + ["texts"] * (texts < plan.texts) + ["pushed"] * (pushed < plan.pushed)

    def _seconds(self):
        return round(time.monotonic() - self._began)

    def progress(self):
        stage = self._stage
        texts, pushed = stage.crowd.texts, stage.gateway.pushed
        waiting = stage.network.backlog + stage.callbacks.report_backlog
        return (
            f"{self._seconds()} s: {texts} texts, {pushed} pushed, {waiting} callbacks waiting; "
            f"still short of {', '.join(self._shortfalls(texts, pushed)) or 'nothing'}"
        )

    async def outcome(self):
        played = self._seconds()
        outcome = await assess(self._stage)
        seen, counts = outcome.figures, self._mischief.counts
        outcome.troubles += [f"short of {e}" for e in self._shortfalls(seen[TEXTS], seen[PUSHED])]
        times = {"seconds": self._seconds(), "seconds of those judging": self._seconds() - played}
        faults = {f"fault: {name}": counts[name] for name in self._plan.faults}
        outcome.figures = times | seen | faults
        return outcome
