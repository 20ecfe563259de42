"""Running nodes until a signal comes: one in this process, or several that share a port.

Granian's own supervisor is not used. Its worker can deadlock on a second signal, and Ctrl-C or a
service manager's stop always brings two.
"""

import asyncio
import gc
import multiprocessing
import os
import signal
import threading
import time
from contextlib import AsyncExitStack, suppress
from multiprocessing.process import BaseProcess

import structlog
import uvloop

from engine.clock import Clock
from engine.database.migrate import migrate
from engine.errors import Refusal, Unavailable
from engine.node import Node
from engine.recovery import spool_note
from engine.runtime import logs
from engine.runtime.signals import stop_signals, until_stopped
from engine.server.app import create_app
from engine.server.server import serving, serving_app
from engine.server.waiting_room import WaitingRoom
from engine.settings import Settings

_TRY_AGAIN_SECONDS = 0.5
_log = structlog.get_logger()


def run_node(host: str, port: int) -> None:
    """Its settings are in the environment."""
    uvloop.run(until_stopped(_node(host, port)))


async def _node(host: str, port: int) -> None:
    settings = Settings(os.environ)
    # The server is the first to be closed, so that the node can finish what it has taken.
    async with AsyncExitStack() as nodes, AsyncExitStack() as servers:
        try:
            node = await _start(nodes, settings)
            await servers.enter_async_context(serving(node, host, port))
        except Unavailable as error:
            if (note := spool_note.read(settings)) is None:
                raise
            _log.warning("waiting_for_database", cause=str(error))
            room = WaitingRoom(settings, Clock(), note)
            await servers.enter_async_context(serving_app(room, host, port))
            node = await _start_when_possible(nodes, settings)
            await room.hand_over(create_app(node), node.core.spool)
            _log.info("database_is_back")
        gc.freeze()  # what is loaded by now lives for ever, and a group of requests only briefly
        gc.set_threshold(20_000)
        try:
            await asyncio.Event().wait()
        finally:  # nothing may be sent while STOPs and reports cannot reach us
            _log.info("stopping")
            await node.stop_sending()


async def _start(stack: AsyncExitStack, settings: Settings) -> Node:
    await migrate(settings.database_url)  # `serve` could not, if it found the database away
    return await stack.enter_async_context(Node.running(settings.database_url, settings, Clock()))


async def _start_when_possible(stack: AsyncExitStack, settings: Settings) -> Node:
    while True:
        await asyncio.sleep(_TRY_AGAIN_SECONDS)
        with suppress(Unavailable):
            return await _start(stack, settings)


def run_workers(host: str, port: int, count: int) -> None:
    stops: list[int] = []
    for number in stop_signals():
        signal.signal(number, lambda received, _: stops.append(received))

    def start() -> BaseProcess:
        # A fork would inherit the embedded database's file locks.
        worker = multiprocessing.get_context("spawn").Process(target=_work, args=(host, port))
        worker.start()
        return worker

    workers = [start() for _ in range(count)]
    while not stops:
        for index, worker in enumerate(workers):
            if not worker.is_alive() and not stops:
                _log.error("worker_died", exit_code=worker.exitcode)
                workers[index] = start()
        time.sleep(0.5)
    for worker in workers:
        worker.terminate()
    for worker in workers:
        worker.join()


def _work(host: str, port: int) -> None:
    logs.configure()
    threading.Thread(target=_die_with_parent, daemon=True).start()
    try:
        run_node(host, port)
    except (Refusal, Unavailable) as error:
        _log.error("worker_cannot_start", cause=str(error))


def _die_with_parent() -> None:
    """An orphan would keep the port, and go on sending where nobody is looking."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
