"""The faults that a run deals out. Each is counted only once it is seen to have happened."""

import asyncio
import random
import signal
from collections import Counter
from contextlib import asynccontextmanager, nullcontext

from engine.sandbox.network import Faults
from tests.chaos import failovers, menu, outage
from tests.chaos.cluster import until
from tests.chaos.plans import (
    DATABASE,
    FAILOVERS,
    GATEWAY,
    LONG,
    NEW_MONTH,
    NODES,
    PARTNERS,
)

_NODE_LANE, _DATABASE_LANE = (*NODES, "freeze_long"), (*DATABASE, *FAILOVERS, "silence")
_LONG_FREEZE_SECONDS = 17


class Mischief:
    def __init__(self, stage):
        self._stage, self._plan = stage, stage.plan
        self._cluster, self._network = stage.cluster, stage.network
        self._done = Counter()

    @property
    def counts(self):
        return self._done + self._network.suffered + self._stage.partners.suffered

    async def deal(self):
        """Until it is over, in a lane for each part of the system, so that faults overlap."""
        stage, faults = self._stage, self._plan.faults
        chances = self._plan.callback_chances
        self._network.faults = Faults(**{k: v for k, v in chances.items() if k in faults})
        stage.partners.chances = {k: v for k, v in PARTNERS.items() if k in faults}
        async with asyncio.TaskGroup() as group:
            for lane in (GATEWAY, _NODE_LANE, _DATABASE_LANE):
                group.create_task(self._lane([fault for fault in lane if fault in faults]))
            if NEW_MONTH in faults:
                group.create_task(self._new_month())
        await until(lambda: stage.is_over)
        self._network.faults, stage.partners.chances = Faults(), {}

    async def _lane(self, deck):
        plan, chance = self._plan, random.Random(f"{self._stage.seed} {deck}")
        most = {each: plan.most_long_rounds if each in LONG else plan.most_rounds for each in deck}
        while deck := [fault for fault in deck if self.counts[fault] < most[fault]]:
            for fault in chance.sample(deck, len(deck)):
                await self._stage.until(lambda: False, chance.uniform(0.5, 1.5) * plan.rest_seconds)
                if self._stage.is_over:
                    return
                if fault in GATEWAY:
                    await self._in_gateway(fault)
                else:
                    await self._strike(fault, chance.choice(self._cluster.nodes), chance)

    async def _strike(self, fault, node, chance):
        seconds = chance.uniform(0.5, 2)
        async with self._stage.harming_nodes if fault in _NODE_LANE else nullcontext():
            await until(lambda: node.is_up)
            self._done[fault] += bool(await getattr(self, f"_{fault}")(node, seconds))

    async def _new_month(self):
        """The regulars have used up the old month's limit, and now come back for more."""
        stage = self._stage
        await stage.until(lambda: stage.clock.now() >= menu.TURN_OF_MONTH)
        texts = stage.crowd.rouse_regulars()
        self._done[NEW_MONTH] += await stage.until(lambda: all(t.first_answered_at for t in texts))

    # The gateway

    async def _in_gateway(self, fault):
        stage, before = self._stage, self._network.suffered[fault]
        setattr(self._network.faults, fault, 0.5)
        await stage.until(lambda: self._network.suffered[fault] > before)
        setattr(self._network.faults, fault, 0)
        enough = stage.gateway.calls + 10  # a gateway that fails every probe is only ever paused
        await stage.until(lambda: stage.gateway.calls >= enough)

    # The nodes

    @asynccontextmanager
    async def _mid_call(self):
        """Yields the node whose call the gateway has just taken, if one comes."""
        with self._stage.gateway.holding_answers() as held:
            has_come = await self._stage.until(lambda: held)
            yield self._stage.node_behind(held[0]) if has_come else None

    async def _kill(self, node, _):
        await node.end(signal.SIGKILL)
        return True

    async def _terminate(self, node, _):
        await node.end(signal.SIGTERM)
        return True

    async def _kill_mid_call(self, _, seconds):
        async with self._mid_call() as node:
            return node and await self._kill(node, seconds)

    async def _freeze(self, node, seconds):
        node.process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(seconds)
        node.process.send_signal(signal.SIGCONT)
        return True

    async def _freeze_mid_call(self, _, seconds):
        async with self._mid_call() as node:
            if node:
                node.process.send_signal(signal.SIGSTOP)
        return node and await self._freeze(node, seconds)

    async def _freeze_long(self, node, _):
        return await self._freeze_mid_call(node, _LONG_FREEZE_SECONDS)

    # The database

    async def _crash(self, *_):
        await self._cluster.kill_database()
        await self._cluster.start_database()
        return True

    async def _outage(self, node, _):
        async with self._stage.harming_nodes:
            return await outage.strike(self._stage, node)

    async def _fail_over_in_step(self, *_):
        return await failovers.to_standby_in_step(self._stage)

    async def _fail_over_behind(self, *_):
        return await failovers.to_standby_behind(self._stage, kills_a_node=False)

    async def _fail_over_behind_and_kill(self, *_):
        return await failovers.to_standby_behind(self._stage, kills_a_node=True)

    async def _cut(self, node, seconds):
        ends = node.wire("down")
        await asyncio.sleep(seconds)
        node.wire("up")
        return ends

    async def _silence(self, node, _):
        return node.wire("silence")

    async def _cut_after_commit(self, *_):
        """Several on each node, since some commits are those of jobs that found nothing to do."""
        wires = [node.wire for node in self._cluster.nodes]
        for _ in range(5):
            for wire in wires:
                wire("lose_commit")
            await asyncio.sleep(0.1)
        await until(lambda: not any(wire("unlost_commits") for wire in wires))
        return True

    async def _change_catalogue(self, *_):
        await self._stage.desk.reword()
        return True
