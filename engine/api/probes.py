"""Whether the node is alive and ready, and its metrics."""

import asyncio

from litestar import Response, get
from prometheus_client import CONTENT_TYPE_LATEST

from engine import metrics
from engine.api.guard import ANY_ROLE, OPEN
from engine.api.parameters import TheCore
from engine.database.pool import losing_as_unavailable


@get("/healthz", opt=OPEN)
async def alive() -> dict[str, str]:
    return {"status": "ok"}


@get("/readyz", opt=OPEN)
async def ready(core: TheCore) -> dict[str, str]:
    with losing_as_unavailable():
        async with asyncio.timeout(3):
            await core.refresh()
    return {"status": "ok"}


@get("/metrics", opt=ANY_ROLE)
async def exposition() -> Response[bytes]:
    return Response(metrics.exposition(), headers={"Content-Type": CONTENT_TYPE_LATEST})
