"""How requests are dealt into transactions."""

import asyncio

from engine.runtime.group_commit import GroupCommit, QueueLimits
from tests.gateways.rig import until


class Held:
    """Groups that make way at once, and commit when they are let."""

    def __init__(self):
        self.sizes, self.may_commit = [], asyncio.Semaphore(0)
        self.queue = GroupCommit("test", self._commit, QueueLimits(1000, 60, 0))

    async def _commit(self, items, make_way):
        self.sizes.append(len(items))
        make_way()
        await self.may_commit.acquire()
        return items

    async def submit(self, count):
        answers = [self.queue.submit(item) for item in range(count)]
        for _ in range(20):
            await asyncio.sleep(0)
        return answers


async def test_a_lone_request_waits_neither_for_company_nor_for_a_small_group():
    held = Held()
    await held.submit(1)
    await held.submit(1)
    assert held.sizes == [1, 1]
    for _ in range(2):
        held.may_commit.release()
    await held.queue.drain()


async def test_a_crowd_is_halved_and_a_straggler_goes_when_both_halves_are_done():
    held = Held()
    crowd, [straggler] = await held.submit(64), await held.submit(1)
    held.may_commit.release()
    assert await asyncio.gather(*crowd[:32]) == list(range(32))
    await held.submit(0)
    assert held.sizes == [32, 32]
    held.may_commit.release()
    await until(lambda: held.sizes == [32, 32, 1])
    held.may_commit.release()
    assert await straggler == 0
