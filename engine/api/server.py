"""Serving the application with Granian: in worker processes, or inside this one."""

import asyncio
import gc
import multiprocessing
import os
import socket
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from typing import Any

from granian import Granian
from granian.constants import HTTPModes, Interfaces
from granian.log import LogLevels
from granian.server.embed import Server
from litestar.types import ASGIApp

from engine import logs
from engine.api.app import create_app
from engine.clock import Clock
from engine.errors import Refusal
from engine.node import Node
from engine.settings import Settings

# Longer than the longest call to a gateway, so that stopping leaves nothing in doubt.
_DRAIN_SECONDS = 160

_OPTIONS: dict[str, Any] = {
    "interface": Interfaces.ASGI,
    "http": HTTPModes.http1,
    "websockets": False,
    "backlog": 2048,
    "log_level": LogLevels.error,
    "log_dictconfig": {"loggers": {"_granian": {"handlers": [], "propagate": True}}},
}


def free_address(host: str, port: int) -> tuple[str, int]:
    """Granian would share a port with whoever has it, so it is tried here first. 0 picks one."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if host == "localhost":
            family, address = socket.AF_INET, ("127.0.0.1", port)
        with socket.create_server(address, family=family) as trial:
            return trial.getsockname()[0], trial.getsockname()[1]
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise Refusal(f"Cannot listen on {host}, port {port}: {cause}.") from None


def serve_in_workers(host: str, port: int, workers: int) -> None:
    """Returns after SIGINT or SIGTERM. The workers read their settings from the environment."""
    multiprocessing.set_start_method("spawn", force=True)  # a fork would inherit our file locks
    Granian(
        f"{__name__}:worker_app",
        address=host,
        port=port,
        workers=workers,
        factory=True,
        respawn_failed_workers=True,
        workers_kill_timeout=_DRAIN_SECONDS,
        **_OPTIONS,
    ).serve()


def worker_app() -> ASGIApp:
    logs.configure()
    threading.Thread(target=_die_with_parent, daemon=True).start()
    settings = Settings(os.environ)
    app = create_app(lambda: Node.running(settings.database_url, settings, Clock()))
    gc.freeze()  # what is loaded by now lives for ever, and a group of requests only briefly
    gc.set_threshold(20_000)
    return app


def _die_with_parent() -> None:
    """An orphan would keep the port, and go on sending where nobody is looking."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@asynccontextmanager
async def serving(node: Node, host: str, port: int) -> AsyncIterator[None]:
    server = Server(create_app(lambda: nullcontext(node)), address=host, port=port, **_OPTIONS)
    task = asyncio.create_task(server.serve())
    try:
        while not task.done():
            try:
                _, probe = await asyncio.open_connection(host, port)
            except OSError:
                await asyncio.sleep(0.005)
            else:
                probe.close()
                break
        if task.done():
            task.result()
        yield
    finally:
        server.stop()  # type: ignore[no-untyped-call]
        await task
