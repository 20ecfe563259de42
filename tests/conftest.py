import asyncio
import gc
import itertools
import os
import shutil
import tempfile
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import asyncpg
import pytest
import structlog
import uvloop
from hypothesis import settings

from engine.console import visit
from engine.database.embedded import EmbeddedPostgres
from engine.database.migrate import migrate
from engine.server import app
from tests.world import World

structlog.configure(
    processors=[structlog.processors.format_exc_info, structlog.processors.KeyValueRenderer()]
)
gc.set_threshold(20_000)  # as a node does
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_asyncio_loop_factories():
    return {"uvloop": uvloop.new_event_loop}  # as a node has


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "browse" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


def _memory_folder():
    """A test spends a third of its time on its database's files, unless they are in memory."""
    memory = Path("/dev/shm")
    return memory if os.access(memory, os.W_OK) and shutil.disk_usage(memory).free > 2**33 else None


class Server:
    """Hands out databases, each a copy of one that has been migrated."""

    def __init__(self, url):
        self._url = url
        self._prefix = f"piippu_test_{os.getpid()}"
        self._serial = itertools.count()

    def url(self, name):
        parts = urlsplit(self._url)
        return f"{parts.scheme}://{parts.netloc}/{name}?{parts.query}"

    def execute(self, statement):
        async def run():
            sql = await asyncpg.connect(self._url)
            await sql.execute(statement)
            await sql.close()

        asyncio.run(run())

    @contextmanager
    def database(self, template="template0"):
        name = f"{self._prefix}_{next(self._serial)}"
        self.execute(f"CREATE DATABASE {name} TEMPLATE {template} ENCODING 'UTF8'")
        try:
            yield name
        finally:
            self.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="session")
def server():
    """The embedded PostgreSQL, or the one that PIIPPU_TEST_DATABASE_URL names."""
    if url := os.environ.get("PIIPPU_TEST_DATABASE_URL"):
        yield Server(url)
        return
    folder = Path(tempfile.mkdtemp(prefix="piippu-test-", dir=_memory_folder()))
    with EmbeddedPostgres(folder).running() as url:
        yield Server(url)
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def template(server):
    with server.database() as name:
        asyncio.run(migrate(server.url(name)))
        yield name


@pytest.fixture
def empty_database_url(server):
    with server.database() as name:
        yield server.url(name)


@pytest.fixture
def database_url(server, template):
    with server.database(template) as name:
        yield server.url(name)


_frameworks, _build_framework = {}, app.framework


def _framework_built_once(node, phones=None):
    """Building it takes longer than most tests do."""
    key = phones is None, len(visit.ROUTES)
    if key not in _frameworks:
        _frameworks[key] = _build_framework(node, phones)
    _frameworks[key].state.clear()
    _frameworks[key].state.update(node=node, phones=phones)
    return _frameworks[key]


@pytest.fixture
async def world(database_url, monkeypatch):
    """Every test that uses it must also leave the five promises standing."""
    monkeypatch.setattr(app, "framework", _framework_built_once)
    async with AsyncExitStack() as stack:
        world = await World.open(stack, database_url)
        yield world
        await world.check_promises()
