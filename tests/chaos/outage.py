"""An outage of the database in which delivery reports go on coming, and a node is killed."""

import asyncio
import signal

from tests.chaos.cluster import until

_BATCH = 16  # as many as a node tries together, so that all are refused before the gateway gives up


async def strike(stage, node):
    """Tells whether `node` refused reports both before its death and when it had started again."""
    cluster, callbacks = stage.cluster, stage.callbacks
    other = next(each for each in cluster.nodes if each is not node)

    async def report_to(node):
        batch, withheld[:] = withheld[:_BATCH], withheld[_BATCH:]
        return await asyncio.gather(*(callbacks.report(url, node) for url in batch))

    await cluster.all_up()
    await stage.until_pushed(_BATCH)  # at the very start, all reports are on free replies
    # With no database nothing is sent, so there would soon be nothing left to report.
    with callbacks.withholding_reports() as withheld:
        await stage.until(lambda: len(withheld) >= 3 * _BATCH and not callbacks.reports_under_way)
        await cluster.kill_database()
        before_death, _ = await asyncio.gather(report_to(node), report_to(other))
        await node.end(signal.SIGKILL)
        await until(lambda: node.is_alive)
        after_start = await report_to(node)
    await cluster.start_database()
    return 503 in before_death and 503 in after_start
