"""All the parts of a fault run, put together."""

import asyncio
import time
from datetime import timedelta

import httpx

from engine.core import Core
from engine.sandbox import rehearsal
from engine.sandbox.http import listening
from engine.sandbox.network import Network
from engine.sandbox.steam.gateway import SteamSimulator
from engine.sandbox.steam.setup import Setup
from engine.settings import Settings
from tests.chaos import menu
from tests.chaos.balancer import Balancer
from tests.chaos.callbacks import Callbacks
from tests.chaos.cluster import Cluster, until
from tests.chaos.crowd import Crowd
from tests.chaos.desk import Desk
from tests.chaos.gateway import Gateway
from tests.chaos.hurried import FastClock
from tests.chaos.partners import Partners
from tests.chaos.plans import FAILOVERS

_TEXTS_AT_ONCE = 192
_STARTING = timedelta(minutes=2)  # the clock keeps real time until the nodes are up


class Stage:
    def __init__(self, plan, seed):
        self.plan, self.seed = plan, seed
        self.lags = []  # one for each failover to a standby that was behind
        self.is_over = False  # there have been enough faults and traffic
        self.harming_nodes = asyncio.Lock()  # one fault at a time may

    async def set(self, stack, folder, source):
        plan, enter = self.plan, stack.enter_async_context
        old_month = timedelta(seconds=plan.old_month_seconds * plan.clock_speed) + _STARTING
        self.clock = FastClock.starting_at(menu.TURN_OF_MONTH - old_month, folder / "clock")
        self.cluster = Cluster(stack, folder, source, self.clock)
        self.balancer = Balancer(self.cluster.nodes)
        stack.callback(self.balancer.close)
        self.callbacks, self.network = Callbacks(self.balancer), Network(self.clock, self.seed)
        steam = SteamSimulator(Setup("", "", ""), self.network, self.callbacks)
        self.gateway, self.partners = Gateway(steam), Partners(self.seed)
        self.crowd = Crowd(steam, plan.crowd, plan.limit_cents, self.seed)
        self._http = await enter(httpx.AsyncClient(trust_env=False, verify=False, timeout=30))
        partners_url = await enter(listening(self.partners.handle))
        settings = {
            "gateways.steam.url": await enter(listening(self.gateway.handle)),
            "gateways.steam.connections": plan.connections,
            "keywords.quote.content_url": f"{partners_url}/quote",
            "schedules.stars.content_url": f"{partners_url}/slot",
            "webhooks.shop.url": f"{partners_url}/events",
            "limits.per_month_cents": plan.limit_cents,
        }
        self.desk = Desk(self.cluster, self._http, self.clock, settings)
        await self.desk.set_up()
        environ = Settings(self.cluster.piippu.environ)
        async with Core.open(self.cluster.database_url, environ, self.clock) as core:
            rehearsal.agree(steam, core, "steam")
        if set(FAILOVERS) & set(plan.faults):  # a node remembers its work once it has seen one
            await self.cluster.have_standby()

    def routines(self):
        """What must run all the while, until it is cancelled."""
        yield from (node.keep_running(self._http) for node in self.cluster.nodes)
        yield self.network.run_forever(_TEXTS_AT_ONCE)
        yield self.callbacks.run_forever()
        yield self.desk.watch_forever()

    async def until(self, is_so, most_seconds=float("inf")):
        """For what only traffic can bring about, and so may never come. Tells whether it did."""
        deadline = time.monotonic() + most_seconds
        await until(lambda: is_so() or self.is_over or time.monotonic() > deadline)
        return bool(is_so())

    async def until_pushed(self, count):
        """Waits until the gateway has taken so many more messages."""
        enough = self.gateway.pushed + count
        return await self.until(lambda: self.gateway.pushed >= enough)

    def node_behind(self, call):
        return next(node for node in self.cluster.nodes if node.public_url == call.public_url)
