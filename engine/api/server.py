"""Serving the application with Granian, inside this process."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from granian.constants import HTTPModes, Interfaces
from granian.log import LogLevels
from granian.server.embed import Server

from engine.api.app import create_app
from engine.console.pages.phone import Phones
from engine.errors import Refusal
from engine.node import Node

_OPTIONS: dict[str, Any] = {
    "interface": Interfaces.ASGINL,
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


@asynccontextmanager
async def serving(
    node: Node, host: str, port: int, phones: Phones | None = None
) -> AsyncIterator[None]:
    server = Server(create_app(node, phones), address=host, port=port, **_OPTIONS)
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
