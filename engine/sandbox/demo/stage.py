"""Everything that the demo runs, in one process and on loopback."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path

from msgspec import Struct

from engine import access, revisions
from engine.api import server
from engine.clock import Clock
from engine.core import Core
from engine.errors import NotFound, Refusal
from engine.node import Node
from engine.sandbox import rehearsal
from engine.sandbox.controls import with_controls
from engine.sandbox.http import listening
from engine.sandbox.network import Network
from engine.sandbox.steam.gateway import SteamSimulator
from engine.settings import Settings
from subscriptions.consent import MINIMUM_ACTIVATION_SECONDS

GATEWAY = "steam"
SIMULATOR_PORT = 9001


class LateClock(Clock):
    """Starts one activation window behind, so that the story can hurry through it to real time."""

    def __init__(self) -> None:
        self.behind_seconds: float = MINIMUM_ACTIVATION_SECONDS

    def now(self) -> datetime:
        return super().now() - timedelta(seconds=self.behind_seconds)


class Stage(Struct, frozen=True):
    core: Core
    clock: LateClock
    steam: SteamSimulator
    url: str
    simulator_url: str
    token: str


def _spare_port(wished: int) -> int:
    with suppress(Refusal):
        return server.free_address("127.0.0.1", wished)[1]
    return server.free_address("127.0.0.1", 0)[1]


@asynccontextmanager
async def staged(database_url: str, port: int | None) -> AsyncIterator[Stage]:
    port = _spare_port(8000) if port is None else server.free_address("127.0.0.1", port)[1]
    url, clock = f"http://127.0.0.1:{port}", LateClock()
    settings = Settings(
        {
            "PIIPPU_PUBLIC_URL": url,
            "PIIPPU_GATEWAY_STEAM_PASSWORD": secrets.token_urlsafe(),
            "PIIPPU_GATEWAY_STEAM_TOKEN": secrets.token_urlsafe(),
        }
    )
    async with AsyncExitStack() as stack:
        steam = await stack.enter_async_context(rehearsal.steam_simulator(Network(clock)))
        simulator_url = await stack.enter_async_context(
            listening(with_controls(steam), _spare_port(SIMULATOR_PORT))
        )
        async with Core.open(database_url, settings, clock) as core:
            source = Path(__file__).with_name("catalogue.toml").read_text(encoding="utf-8")
            source = source.replace(f"http://127.0.0.1:{SIMULATOR_PORT}", simulator_url)
            draft = revisions.check(source.encode(), settings)
            await revisions.apply(core, draft, by="the demo", end_subscriptions=True)
            with suppress(NotFound):
                await access.revoke_token(core, "demo")
            token = await access.create_token(core, "demo", access.Role.ADMIN)
            rehearsal.agree(steam, core, GATEWAY)
            await rehearsal.register_subscribers(steam, core)
        node = await stack.enter_async_context(Node.running(database_url, settings, clock))
        await stack.enter_async_context(server.serving(node, "127.0.0.1", port))
        running = asyncio.create_task(rehearsal.rehearse(steam, node.core, GATEWAY))
        stack.callback(running.cancel)
        yield Stage(node.core, clock, steam, url, simulator_url, token)
