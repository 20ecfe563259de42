import asyncio
import tempfile
from contextlib import AsyncExitStack, ExitStack, suppress
from pathlib import Path

import pytest

from engine.database.migrate import migrate
from engine.errors import Unavailable
from tests.chaos.proxy import wire_to
from tests.replicas import Pair
from tests.world import World


class ReplicatedWorld(World):
    """Its database has a standby, and the node reaches the primary through a wire."""

    async def fail_over(self, *others):
        """`others` are further nodes, whose pools must find out as well."""
        self.wire(f"switch {await asyncio.to_thread(self.pair.fail_over)}")
        for node in (self.node, *others):
            for database in (node.core.database, node.core._callbacks):
                for _ in range(20):
                    with suppress(Unavailable):
                        async with database.connection() as sql:
                            await sql.execute("SELECT")

    async def hold(self):
        return ((await self.get("/status"))["hold"] or {}).get("reason")


@pytest.fixture
async def replicated():
    with ExitStack() as servers:
        pair = Pair(servers, Path(servers.enter_context(tempfile.TemporaryDirectory())))
        await migrate(pair.primary.url)
        pair.add_standby()
        wire = servers.enter_context(wire_to(pair.primary.url))
        async with AsyncExitStack() as stack:
            world = await ReplicatedWorld.open(stack, wire.url)
            world.pair, world.wire = pair, wire
            await world.settle()
            yield world
            await world.check_promises()
