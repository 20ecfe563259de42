"""The floor: a Litestar route that does nothing."""

from litestar import Litestar, get


@get("/mo")
async def answer() -> str:
    return "Sää Turku: aurinkoista, +18 astetta."


app = Litestar([answer], openapi_config=None)
