"""Stopping on a signal."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any


def stop_signals() -> list[signal.Signals]:
    under_nohup = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([] if under_nohup else [signal.SIGHUP])]


async def until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Cancels the work at the first signal. Further ones do not cut its tidying up short."""
    task, loop = asyncio.create_task(work), asyncio.get_running_loop()
    for number in stop_signals():
        loop.add_signal_handler(number, lambda: task.cancelling() or task.cancel())
    with suppress(asyncio.CancelledError):
        await task
