"""Subscribers."""

from litestar import get
from litestar.params import FromPath

from engine import lookups
from engine.api.guard import ANY_ROLE
from engine.api.parameters import TheCore


@get("/subscribers/{msisdn:str}", opt=ANY_ROLE)
async def get_subscriber(core: TheCore, msisdn: FromPath[str]) -> lookups.Subscriber:
    return await lookups.subscriber(core, msisdn)


ROUTES = [get_subscriber]
