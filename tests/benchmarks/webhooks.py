"""Events to a receiver that takes 50 ms, beside the most that their concurrency would allow."""

import asyncio
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from engine.catalogue.model import Webhook
from tests.benchmarks.history import fetch
from tests.benchmarks.installation import Installation, Sink, show
from tests.benchmarks.load import partner
from tests.command import eventually, get

SECONDS_A_CALL = 0.05
QUEUE = """
    INSERT INTO webhook_deliveries (webhook, event, subscriber_id, data, created_at, due_at)
    SELECT 'shop', 'message.received', 1 + n % 1000, '{{"text": "SAA Turku"}}', now(), now()
    FROM generate_series(1, {}) n
"""
PENDING = "SELECT count(*) FROM webhook_deliveries WHERE state <> 'delivered'"


def rate(ours, server, count):
    """From the first event that the receiver answers to the last."""

    def answered():
        return int(get(f"{server}/count").text)

    before = answered()
    asyncio.run(fetch(ours.database, QUEUE.format(count)))
    first = eventually(lambda: answered() - before)
    start = time.perf_counter()
    eventually(lambda: answered() - before >= count)
    seconds = time.perf_counter() - start
    eventually(lambda: not ours.value(PENDING))
    assert answered() - before == count
    return (count - first) / seconds


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = stack.enter_context(partner())
        ours = Installation(stack, folder, Sink(stack), 1000)
        for calls in (Webhook(url=server).concurrency, 100):
            ours.apply(**{"webhooks.shop": {"url": f"{server}/50", "concurrency": calls}})
            rates = [rate(ours, server, 60 * calls) for _ in range(3)]
            show(f"{calls} at once, a second", rates, ".0f")
            show(f"{calls} at once / the most", [r * SECONDS_A_CALL / calls for r in rates])


if __name__ == "__main__":
    main()
