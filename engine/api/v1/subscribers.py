"""Subscribers."""

from litestar import get

from engine import lookups
from engine.api.guard import ANY_ROLE
from engine.core import Core


@get("/subscribers/{msisdn:str}", opt=ANY_ROLE)
async def get_subscriber(core: Core, msisdn: str) -> lookups.Subscriber:
    return await lookups.subscriber(core, msisdn)


ROUTES = [get_subscriber]
