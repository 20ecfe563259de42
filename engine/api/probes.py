"""Whether the node is alive and ready, and its metrics."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from litestar import Request, Response, get
from prometheus_client import CONTENT_TYPE_LATEST

from engine.api.guard import OPEN, bearer_token, unauthorised
from engine.api.parameters import TheCore
from engine.database.pool import check_writable, losing_as_unavailable
from engine.errors import DiskFull, Unavailable
from engine.operations import disk_watch, gauges, identity
from engine.operations.scrapers import Scrapers
from engine.runtime import metrics
from engine.staff import access

_TRIAL_EVERY_SECONDS = 5  # anyone may ask, and each trial writes a megabyte


@asynccontextmanager
async def _promptly() -> AsyncIterator[None]:
    with losing_as_unavailable():
        async with asyncio.timeout(3):
            yield


@get("/healthz", opt=OPEN)
async def alive() -> dict[str, str]:
    return {"status": "ok"}


@get("/readyz", opt=OPEN)
async def ready(core: TheCore) -> dict[str, str]:
    """Ready means that a text could be committed: the database answers, and can be written to."""
    async with _promptly():
        await core.refresh()
        async with core.database.connection() as sql:
            await check_writable(sql)
        disk = await disk_watch.look(core, trial_every_seconds=_TRIAL_EVERY_SECONDS)
        if disk.is_full:
            raise DiskFull(disk.trouble)
        return {"status": "ok", "installation": await identity.mark(core)}


# It checks the token itself, because the guard cannot do without the database.
@get("/metrics", opt=OPEN)
async def exposition(core: TheCore, request: Request[Any, Any, Any]) -> Response[bytes]:
    secret = bearer_token(request) or ""
    scrapers: Scrapers = request.app.state.setdefault("scrapers", Scrapers())
    try:
        async with _promptly():
            if not await access.token_with(core, secret):
                raise unauthorised()
            await scrapers.refresh(core)
            await disk_watch.look(core, trial_every_seconds=_TRIAL_EVERY_SECONDS)
            found = [gauges.database_up(True), *await gauges.read(core)]
    except Unavailable:
        if not scrapers.admit(secret):
            raise
        found = [gauges.database_up(False)]
    found += gauges.of_disk(core.database.disk.state())
    metrics.start_at_zero(core.revision.catalogue.gateways)
    return Response(metrics.exposition(found), headers={"Content-Type": CONTENT_TYPE_LATEST})
