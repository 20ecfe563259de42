"""`piippu serve` as a process beside a `World`, whose own node then only looks on."""

import asyncio
from contextlib import ExitStack, asynccontextmanager

from tests.command import Piippu, eventually


async def soon(look):
    return await asyncio.to_thread(eventually, look)


@asynccontextmanager
async def real_node(world, folder, *arguments, database_url=None):
    """It starts and stops on a thread, since the world's gateway must go on answering."""
    url = database_url or world.database_url
    piippu, stack = Piippu(folder, PIIPPU_DATABASE_URL=url, **world.environ), ExitStack()
    try:
        yield await asyncio.to_thread(stack.enter_context, piippu.serving(*arguments))
    finally:
        await asyncio.to_thread(stack.close)
