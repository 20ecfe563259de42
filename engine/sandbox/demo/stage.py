"""Everything that the demo runs, in one process and on loopback."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path

from msgspec import Struct

from engine.clock import Clock, ManualClock
from engine.core import Core
from engine.errors import NotFound, Refusal
from engine.node import Node
from engine.operations import gateway_secrets
from engine.operations.gateway_secrets import NewSecrets
from engine.sandbox import rehearsal
from engine.sandbox.controls import with_controls
from engine.sandbox.demo import history, lock
from engine.sandbox.http import listening
from engine.sandbox.network import Network
from engine.sandbox.steam.gateway import SteamSimulator
from engine.server import server
from engine.services import revisions
from engine.settings import Settings
from engine.staff import access, audit, users
from subscriptions.consent import MINIMUM_ACTIVATION_SECONDS

GATEWAY, USER = "steam", "demo"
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
    password: str


def _spare_port(wished: int) -> int:
    with suppress(Refusal):
        return server.free_address("127.0.0.1", wished)[1]
    return server.free_address("127.0.0.1", 0)[1]


async def _apply_catalogue(core: Core, simulator_url: str) -> None:
    source = Path(__file__).with_name("catalogue.toml").read_text(encoding="utf-8")
    source = source.replace(f"http://127.0.0.1:{SIMULATOR_PORT}", simulator_url)
    draft = revisions.check(source.encode(), core.settings)
    await revisions.apply(core, draft, end_subscriptions=True)


async def _make_keys(core: Core) -> tuple[str, str]:
    """A new API token and a new password at each start."""
    with suppress(NotFound):
        await access.revoke_token(core, USER)
    password = secrets.token_urlsafe(12)
    try:
        await users.change(core, USER, users.Change(access.Role.ADMIN, password))
    except NotFound:
        await users.create(core, users.NewUser(USER, access.Role.ADMIN, password))
    return await access.create_token(core, USER, access.Role.ADMIN), password


def _settings(public_url: str, folder: Path | None) -> Settings:
    return Settings(
        {
            "PIIPPU_DATA_DIR": str(folder or ""),
            "PIIPPU_PUBLIC_URL": public_url,
            "PIIPPU_OUTBOUND_HOSTS": "127.0.0.1,localhost",
        }
    )


@asynccontextmanager
async def staged(
    database_url: str, port: int | None, folder: Path | None = None
) -> AsyncIterator[Stage]:
    """Its secrets are stored, so that commands given its data `folder` have them too."""
    audit.actor.set("the demo")
    clock = LateClock()
    async with AsyncExitStack() as stack:
        steam = await stack.enter_async_context(rehearsal.steam_simulator(Network(clock)))
        simulator_url = await stack.enter_async_context(
            listening(with_controls(steam, steam.handle), _spare_port(SIMULATOR_PORT))
        )
        if port is None:
            # Our server opens its port later, and would share it with a demo that started
            # meanwhile. Only one can have the simulator's usual port, so that one gets 8000.
            port = _spare_port(8000 if simulator_url.endswith(f":{SIMULATOR_PORT}") else 0)
        port = server.free_address("127.0.0.1", port)[1]
        url = f"http://127.0.0.1:{port}"
        settings = _settings(url, folder)
        past = ManualClock(clock.now() - timedelta(days=history.DAYS))
        async with Core.open(database_url, settings, clock) as core:
            await lock.check_no_node(core)
            await gateway_secrets.put(core, GATEWAY, NewSecrets(secrets.token_urlsafe()))
            is_first_run = not core.revision.number
        async with Node.running(
            database_url, settings, past if is_first_run else clock, ticking=False
        ) as node:
            await _apply_catalogue(node.core, simulator_url)
            rehearsal.agree(steam, node.core, GATEWAY)
            if is_first_run:
                await history.play(node, port, past, steam)
            await rehearsal.register_subscribers(steam, node.core)
        node = await stack.enter_async_context(Node.running(database_url, settings, clock))
        await stack.enter_async_context(server.serving(node, "127.0.0.1", port, steam))
        token, password = await _make_keys(node.core)
        running = asyncio.create_task(rehearsal.rehearse(steam, node.core, GATEWAY))
        stack.callback(running.cancel)
        yield Stage(node.core, clock, steam, url, simulator_url, token, password)
