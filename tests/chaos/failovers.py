"""Killing the primary and promoting its standby, while the traffic goes on.

The clock keeps real time meanwhile. The engine waits 5 or 30 seconds for its nodes and compares a
minute of marks, and at the run's usual speed those would be over before a node had reconnected.
"""

import asyncio
import signal
from contextlib import asynccontextmanager

from tests.chaos import menu
from tests.chaos.callbacks import final_report_id, text_id
from tests.chaos.cluster import until
from tests.chaos.lag import Lag

_SHORTEST_LAG_SECONDS, _LONGEST_LAG_SECONDS = 1.5, 6
_CALL_SECONDS = 2  # how long we wait for a call to strike in the middle of

_KNOWS_IT_IS_SYNCHRONOUS = "SELECT is_synchronous FROM timeline"
_HAS_DECIDED = "SELECT id = current_timeline() AND NOT is_undecided FROM timeline"


async def to_standby_in_step(stage):
    """The standby is synchronous, so nothing is excused, and no person may be needed."""
    cluster = stage.cluster
    await cluster.have_standby()
    await cluster.make_standby_synchronous()
    await cluster.until_database_says(_KNOWS_IT_IS_SYNCHRONOUS)
    async with _failing_over(stage):
        await _kill_primary_mid_call(stage)
        await cluster.promote_standby()
    return await stage.until_pushed(stage.plan.crowd / 4)


async def to_standby_behind(stage, *, kills_a_node):
    """Tells whether the standby missed paid pushes, purchases and STOPs."""
    cluster = stage.cluster
    await cluster.have_standby()
    async with stage.harming_nodes:  # so that we know just whose memory is lost
        await cluster.all_up()
        await stage.until_pushed(stage.plan.crowd / 4)  # in real time, no new window would end
        spooled = cluster.spooled_reports()
        await until(lambda: not spooled & cluster.spooled_reports())
        with stage.gateway.noting_calls() as calls:
            async with _failing_over(stage):
                lag = _FallingBehind(stage, calls)
                await lag.begin(kills_a_node=kills_a_node)
                has_missed_enough = await lag.go_on()
                await lag.end()
                await cluster.promote_standby()
        stage.lags.append(lag.record())
        # So many that a STOP which stayed lost would be followed by one.
        return await stage.until_pushed(stage.plan.crowd) and has_missed_enough


class _FallingBehind:
    """The time from cutting the standby off to the death of the primary."""

    def __init__(self, stage, calls):
        self._stage, self._calls = stage, calls
        self._doomed, self._handed_to_doomed = None, []

    async def begin(self, *, kills_a_node):
        """Cuts it off while pushes are queued. It will show them as unsent, though they go."""
        stage = self._stage
        with stage.gateway.holding_answers() as held:
            # More than the calls that are being held can carry.
            pushes = [await stage.desk.push(word) for word in 2 * menu.ORDERED_CHANNELS]
            for push in pushes:
                await stage.desk.await_fan_out(push)
            await stage.until(lambda: held, _CALL_SECONDS)
            if kills_a_node:
                self._doomed = self._choose_node()
                self._handed_to_doomed = stage.balancer.tap(self._doomed)
            self._calls_before, self._began_at = len(self._calls), stage.clock.now()
            await stage.cluster.cut_off_standby()
            self._cut_at = stage.clock.now()
        self._queued_texts = {push["text"] for push in pushes}

    def _choose_node(self):
        """In turn the one that is sending, and another."""
        nodes = self._stage.cluster.nodes
        sender = self._stage.node_behind(self._calls[-1]) if self._calls else nodes[0]
        deaths = sum(lag.dead_node is not None for lag in self._stage.lags)
        return nodes[nodes.index(sender) - deaths % 2]

    async def go_on(self):
        stage, callbacks = self._stage, self._stage.callbacks
        calls, purchases, stops = len(self._calls), callbacks.purchases, callbacks.stops

        def has_missed_enough():
            has_pushed = any(call.text in self._queued_texts for call in self._calls[calls:])
            has_sold = callbacks.purchases > purchases + 10
            return has_pushed and has_sold and callbacks.stops > stops + 3

        await asyncio.gather(stage.desk.reword(), asyncio.sleep(_SHORTEST_LAG_SECONDS))
        return await stage.until(has_missed_enough, _LONGEST_LAG_SECONDS - _SHORTEST_LAG_SECONDS)

    async def end(self):
        self._failed_at = await _kill_primary_mid_call(self._stage, self._doomed)

    def record(self):
        calls = self._calls[self._calls_before :]
        return Lag(
            began_at=self._began_at,
            cut_at=self._cut_at,
            failed_at=self._failed_at,
            calls=[call for call in calls if call.claimed_in <= self._failed_at],
            dead_node=self._doomed and self._doomed.public_url,
            texts_of_dead_node=set(filter(None, map(text_id, self._handed_to_doomed))),
            reports_of_dead_node=set(filter(None, map(final_report_id, self._handed_to_doomed))),
        )


@asynccontextmanager
async def _failing_over(stage):
    """It ends when the nodes have reached their verdict."""
    async with stage.desk.hearing_of_every_charge():
        await stage.clock.change_speed(1)
        yield
        await stage.cluster.until_database_says(_HAS_DECIDED)
        await stage.clock.change_speed(stage.plan.clock_speed)


async def _kill_primary_mid_call(stage, doomed_node=None):
    """Gives the time by which it was dead."""
    with stage.gateway.holding_answers() as held:
        await stage.until(lambda: held, _CALL_SECONDS)
        async with asyncio.TaskGroup() as group:
            if doomed_node:
                group.create_task(doomed_node.end(signal.SIGKILL))
            await stage.cluster.kill_database()
            failed_at = stage.clock.now()
    return failed_at
