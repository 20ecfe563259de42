import asyncio
import resource
from collections import Counter

import pytest

from engine.database import locks
from engine.database.pool import connect
from tests.chaos.balancer import exchange
from tests.chaos.real import real_node, soon
from tests.world import TOKEN

pytestmark = pytest.mark.slow

TEXTS = 3_000  # more than may wait
CALLBACKS = f"/gateways/steam/{TOKEN}"


async def ask(port, target):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    asking = asyncio.create_task(exchange(reader, writer, target))
    asking.add_done_callback(lambda _: writer.close())
    return asking


async def test_a_full_queue_refuses_texts_at_once_and_still_takes_reports(world, tmp_path):
    """The node starts with a service manager's usual 1,024 files."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, most_files))
    async with real_node(world, tmp_path) as node:
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        jam = await connect(world.database_url)
        await jam.execute(f"SELECT pg_advisory_lock({locks.CATALOGUE})")
        texts = [
            await ask(
                node.port, f"{CALLBACKS}/mo?msisdn=35845{n:07}&to=16233&msg=S%C4%C4&dlrid={n}"
            )
            for n in range(TEXTS)
        ]
        await soon(lambda: sum(text.done() for text in texts) >= 500)
        report = await ask(node.port, f"{CALLBACKS}/dlr?id=late&status=DELIVERED")
        assert (await (await ask(node.port, "/healthz"))).status_code == 200
        assert {text.result().status_code for text in texts if text.done()} == {503}
        assert not texts[0].done()  # so none was refused for having waited out the jam
        await jam.close()
        assert (await report).status_code == 200
        statuses = Counter(answer.status_code for answer in await asyncio.gather(*texts))
    assert statuses.keys() == {200, 503}
    assert await world.money() == {"pending": 200 * statuses[200]}
