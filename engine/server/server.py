"""Serving the application with Granian, inside this process."""

import asyncio
import resource
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import structlog
from granian.constants import HTTPModes, Interfaces
from granian.http import HTTP1Settings
from granian.log import LogLevels
from granian.server.embed import Server
from litestar.types import ASGIApp

from engine.console.pages.phone import Phones
from engine.errors import Refusal
from engine.node import Node
from engine.server.app import create_app

# Far more than the texts that may wait. Past it, a caller waits unseen in the kernel's queue: it
# gets no 503, and a report or a probe gets no turn.
_MOST_CONNECTIONS = 8192
_OWN_FILES = 512  # for the database, gateways and partners
_DRAIN_SECONDS = 25

_log = structlog.get_logger()

_OPTIONS: dict[str, Any] = {
    "interface": Interfaces.ASGINL,
    "http": HTTPModes.http1,
    "websockets": False,
    "http1_settings": HTTP1Settings(max_buffer_size=80 * 1024),  # the longest URL, and headers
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


def _room_for_connections() -> int:
    """Service managers allow 1,024 open files until a process asks for more."""
    files, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_CONNECTIONS + _OWN_FILES
    if files < wanted:
        files = wanted if most == resource.RLIM_INFINITY else min(wanted, most)
        resource.setrlimit(resource.RLIMIT_NOFILE, (files, most))
    return min(_MOST_CONNECTIONS, max(files - _OWN_FILES, files // 2))


@asynccontextmanager
async def serving(
    node: Node, host: str, port: int, phones: Phones | None = None
) -> AsyncIterator[None]:
    async with serving_app(create_app(node, phones), host, port):
        yield


@asynccontextmanager
async def serving_app(app: ASGIApp, host: str, port: int) -> AsyncIterator[None]:
    room = _room_for_connections()
    server = Server(app, address=host, port=port, backpressure=room, **_OPTIONS)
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
        # Granian would wait for ever for a caller that never finishes its request.
        try:
            await asyncio.wait_for(task, _DRAIN_SECONDS)
        except TimeoutError:
            _log.warning("requests_abandoned", after_seconds=_DRAIN_SECONDS)
