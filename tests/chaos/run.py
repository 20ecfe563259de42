"""One fault run: traffic and faults until both have been enough, then calm, then the judge."""

import asyncio
import itertools
import json
import time
from collections import Counter
from contextlib import AsyncExitStack

import httpx
from msgspec import Struct

from engine.core import Core
from engine.sandbox import rehearsal
from engine.sandbox.http import listening
from engine.sandbox.network import Network
from engine.sandbox.steam.gateway import SteamSimulator
from engine.sandbox.steam.setup import Setup
from engine.settings import Settings
from tests.chaos import books, judge
from tests.chaos.balancer import Balancer
from tests.chaos.cluster import Cluster, until
from tests.chaos.crowd import Crowd
from tests.chaos.desk import Desk
from tests.chaos.hurried import FastClock
from tests.chaos.mischief import CALLBACKS, DATABASE, GATEWAY, NODES, SLOW, Mischief
from tests.chaos.tally import BILLED, MUST_HAPPEN, PUSHED, TEXTS, tally
from tests.command import ROOT
from tests.world import START

_CALLBACKS_AT_ONCE = 192
_NEVER_CALLED = "http://127.0.0.1"  # the balancer takes only the path from a callback's URL


class Plan(Struct, frozen=True, kw_only=True):
    """Its seconds are real ones."""

    texts: int
    pushed: int
    faults: tuple[str, ...]
    crowd: int
    texts_a_second: int
    limit_cents: int
    clock_speed: int
    rest_seconds: float  # between two faults in a lane
    most_rounds: int  # of each fault
    most_seconds: int


SHORT = Plan(
    texts=2_000,
    pushed=3_000,
    faults=(*CALLBACKS, *GATEWAY, *NODES, *DATABASE),
    crowd=200,
    texts_a_second=200,
    limit_cents=2_000,
    clock_speed=40,
    rest_seconds=0.7,
    most_rounds=1,
    most_seconds=400,
)
FULL = Plan(
    texts=100_000,
    pushed=200_000,
    faults=(*SHORT.faults, *SLOW),
    crowd=2_500,
    texts_a_second=450,
    limit_cents=5_000,
    clock_speed=10,
    rest_seconds=8,
    most_rounds=1_000,
    most_seconds=1_800,
)


class Outcome(Struct):
    cases: dict  # the judge's
    troubles: list[str]  # all else that fails a run
    figures: dict


async def run(plan, seed, folder, source=ROOT, say=lambda _: None):
    async with AsyncExitStack() as stack:
        stage = _Stage(plan, seed, say)
        await stage.set(stack, folder, source)
        try:
            async with asyncio.timeout(plan.most_seconds), asyncio.TaskGroup() as group:
                running = [group.create_task(node.keep_running(stage.http)) for node in stage.nodes]
                running.append(group.create_task(stage.network.run_forever(_CALLBACKS_AT_ONCE)))
                await stage.play()
                for task in running:  # so that the handsets and the books both stand still
                    task.cancel()
        except TimeoutError:
            outcome = Outcome({}, [f"out of time: {stage.progress()}"], {})
        else:
            outcome = await stage.assess()
        complaints = sum((node.complaints() for node in stage.nodes), Counter())
        outcome.troubles += [f"{count} × {what}" for what, count in complaints.items()]
        return outcome


class _Stage:
    def __init__(self, plan, seed, say):
        self._plan, self._seed, self._say = plan, seed, say
        self._began = time.monotonic()
        self._clock = FastClock(START, plan.clock_speed, self._began)
        self.network = Network(self._clock, seed)
        self._pushed = 0

    async def set(self, stack, folder, source):
        plan, enter = self._plan, stack.enter_async_context
        self._cluster = Cluster(stack, folder, source, self._clock, _NEVER_CALLED)
        self.nodes, self._balancer = self._cluster.nodes, Balancer(self._cluster.nodes)
        stack.callback(self._balancer.close)
        self.http = await enter(httpx.AsyncClient(trust_env=False, verify=False, timeout=30))
        steam = self._steam = SteamSimulator(Setup("", "", ""), self.network, self._balancer)
        url = await enter(listening(self._as_gateway))
        changes = {"gateways.steam.url": url, "limits.per_month_cents": plan.limit_cents}
        self._desk = Desk(self._cluster, self.http, self._clock, changes)
        settings = Settings(self._cluster.piippu.environ)
        async with Core.open(settings.database_url, settings, self._clock) as core:
            rehearsal.agree(steam, core, "steam")
        self._crowd = Crowd(steam, plan.crowd, plan.limit_cents, self._seed)
        port = httpx.URL(url).port
        self._mischief = Mischief(self._cluster, self.network, port, self._desk, self._seed)

    async def _as_gateway(self, request):
        answer = await self._steam.handle(request)
        if getattr(answer, "status", None) != 503:
            self._pushed += request.body.count(b"&msisdn=")
        await self._mischief.before_answering()
        return answer

    async def play(self):
        plan = self._plan
        await self._cluster.all_up()
        async with asyncio.TaskGroup() as group:
            group.create_task(self._mischief.deal(plan.faults, plan.rest_seconds, plan.most_rounds))
            group.create_task(self._order_pushes())
            await self._text()
            self._mischief.is_over = True
        await self._cluster.all_up()
        await until(lambda: self.network.is_idle)
        while await books.has_unsent(self._cluster.database_url) or not self.network.is_idle:
            await asyncio.sleep(0.2)

    async def _text(self):
        plan, said_at = self._plan, time.monotonic()
        while self._shortfalls(self._crowd.texts, self._pushed):
            if self.network.backlog < 10 * plan.texts_a_second:
                # Where the machine cannot do both, the texts leave room for the pushes.
                share = (self._crowd.texts - 4 * plan.crowd) / plan.texts
                is_ahead = share > self._pushed / plan.pushed
                enough = self._crowd.texts + plan.texts_a_second / (80 if is_ahead else 20)
                while self._crowd.texts < enough:
                    self._crowd.stir()
            await asyncio.sleep(1 / 20)
            if time.monotonic() > said_at + 20:
                said_at = time.monotonic()
                self._say(self.progress())

    async def _order_pushes(self):
        """In step with the texts, so that joins and STOPs race with every push."""
        for turn, word in enumerate(itertools.cycle(judge.CHANNELS)):
            due = turn * self._plan.crowd / 6
            await until(lambda due=due: self._crowd.texts >= due or self._mischief.is_over)
            if self._mischief.is_over:
                return
            await self._desk.push(word)

    def _shortfalls(self, texts, pushed):
        plan, counts = self._plan, self._mischief.counts
        lacking = [fault for fault in plan.faults if not counts[fault]]
        return lacking + ["texts"] * (texts < plan.texts) + ["pushed"] * (pushed < plan.pushed)

    def progress(self):
        return (
            f"{time.monotonic() - self._began:.0f} s: {self._crowd.texts} texts, "
            f"{self._pushed} pushed, {self.network.backlog} callbacks waiting; still short of "
            f"{', '.join(self._shortfalls(self._crowd.texts, self._pushed)) or 'nothing'}"
        )

    async def assess(self):
        seconds = round(time.monotonic() - self._began)
        handsets, kept = self.network.handsets, await books.read(self._cluster.database_url)
        cases = judge.judge(handsets, kept, self._desk.orders, self._plan.limit_cents)
        seen = tally(handsets, kept)
        troubles = [f"short of {each}" for each in self._shortfalls(seen[TEXTS], seen[PUSHED])]
        troubles += [f"no {what}" for what in MUST_HAPPEN if not seen[what]]
        troubles += self.network.violations[:5]
        report = self._cluster.piippu.run("report", "--from", "2000-01-01", "--to", "2099-12-31")
        if (gross := json.loads(report)["totals"]["gross_cents"]) != seen[BILLED]:
            troubles.append(f"finance is told {gross} cents, and the ledger has {seen[BILLED]}")
        statuses = self._balancer.statuses
        troubles += [f"answered {s}" for s in statuses.keys() - {200, 204, 503, "no answer"}]
        if (verified := self._cluster.piippu.attempt("verify")).returncode:
            troubles.append(f"piippu verify:\n{verified.stdout}{verified.stderr}")
        figures = {"seconds": seconds, **seen, "pushes ordered": len(self._desk.orders)}
        figures |= {f"callbacks: {status}": count for status, count in statuses.items()}
        figures |= {f"fault: {name}": self._mischief.counts[name] for name in self._plan.faults}
        return Outcome(cases, troubles, figures)
