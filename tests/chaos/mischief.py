"""The faults that a run deals out. Each is counted only once it is seen to have happened."""

import asyncio
import random
import signal
from collections import Counter
from contextlib import asynccontextmanager

from engine.sandbox.network import Faults
from tests.chaos.cluster import until

CALLBACKS = {"repeat": 0.05, "reorder": 0.1, "drop_reports": 0.02, "lose_answers": 0.03}
GATEWAY = ("hang", "drop", "fail_after", "fail")
NODES = ("kill", "kill_mid_call", "freeze", "freeze_mid_call", "terminate")
DATABASE = ("crash", "cut", "cut_after_commit", "change_catalogue")
# These outlast the real-time limits after which PostgreSQL and the nodes give each other up.
SLOW = ("freeze_long", "silence")
_LONG_FREEZE_SECONDS = 17


class Mischief:
    def __init__(self, cluster, network, gateway_port, desk, seed):
        self._cluster, self._network, self._desk, self._seed = cluster, network, desk, seed
        self._gateway_port = gateway_port
        self._done = Counter()
        self._ambush, self._calls = None, 0
        self.is_over = False

    @property
    def counts(self):
        return self._done + self._network.suffered

    async def before_answering(self):
        """An ambush holds the gateway's answer back until it has struck."""
        self._calls += 1
        if ambush := self._ambush:
            self._ambush = None
            ambush.set_result(struck := asyncio.Event())
            await struck.wait()

    async def deal(self, faults, rest_seconds, most_rounds):
        """Until `is_over`, in a lane for each part of the system, so that faults overlap."""
        self._network.faults = Faults(**{k: v for k, v in CALLBACKS.items() if k in faults})
        lanes = (GATEWAY, (*NODES, "freeze_long"), (*DATABASE, "silence"))
        async with asyncio.TaskGroup() as group:
            for lane in lanes:
                if deck := [fault for fault in lane if fault in faults]:
                    group.create_task(self._lane(deck, rest_seconds, most_rounds))
        await until(lambda: self.is_over)
        self._network.faults = Faults()

    async def _lane(self, deck, rest_seconds, most_rounds):
        chance = random.Random(f"{self._seed} {deck}")
        most = {fault: min(most_rounds, 2) if fault in SLOW else most_rounds for fault in deck}
        while deck := [fault for fault in deck if self.counts[fault] < most[fault]]:
            for fault in chance.sample(deck, len(deck)):
                await asyncio.sleep(chance.uniform(0.5, 1.5) * rest_seconds)
                if self.is_over:
                    return
                if fault in GATEWAY:
                    await self._in_gateway(fault)
                else:
                    node, seconds = chance.choice(self._cluster.nodes), chance.uniform(0.5, 2)
                    await until(lambda node=node: node.is_up)
                    self._done[fault] += bool(await getattr(self, f"_{fault}")(node, seconds))

    async def _in_gateway(self, fault):
        before = self._network.suffered[fault]
        setattr(self._network.faults, fault, 0.5)
        await until(lambda: self._network.suffered[fault] > before or self.is_over)
        setattr(self._network.faults, fault, 0)
        enough = self._calls + 10  # a gateway that fails every probe is only ever paused
        await until(lambda: self._calls >= enough or self.is_over)

    @asynccontextmanager
    async def _mid_call(self):
        """Yields the node whose call the gateway has just taken, if one comes."""
        ambush = self._ambush = asyncio.get_running_loop().create_future()
        await until(lambda: ambush.done() or self.is_over)
        self._ambush = None
        callers = (n for n in self._cluster.nodes if n.is_connected_to(self._gateway_port))
        try:
            yield next(callers, None) if ambush.done() else None
        finally:
            if ambush.done():
                ambush.result().set()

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

    async def _crash(self, *_):
        await self._cluster.crash_database()
        return True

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
        await self._desk.reword()
        return True
