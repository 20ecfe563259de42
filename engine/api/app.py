"""The one place where the web application is put together."""

from functools import cache
from importlib.metadata import version
from typing import Any

from litestar import Litestar, Request, Router, get
from litestar.datastructures import State
from litestar.di import Provide
from litestar.openapi import OpenAPIConfig
from litestar.openapi.spec import Components, SecurityScheme
from litestar.types import ASGIApp, Receive, Scope, Send

from engine.api import callbacks, probes
from engine.api.guard import OPEN, guard
from engine.api.problems import CarefulRequest, as_problem
from engine.api.v1 import content, finance, sending, subscribers
from engine.core import Core
from engine.node import Node

MAX_BODY_BYTES = 64 * 1024


async def _core(state: State) -> Core:
    node: Node = state.node
    return node.core


async def _actor(request: Request[Any, Any, Any]) -> str:
    return str(request.state.actor)


_DEPENDENCIES = {"core": Provide(_core), "actor": Provide(_actor)}


def _api() -> Router:
    routes = [*sending.ROUTES, *subscribers.ROUTES, *content.ROUTES, *finance.ROUTES]
    return Router("/api/v1", route_handlers=routes, dependencies=_DEPENDENCIES)


@cache
def _schema() -> dict[str, Any]:
    config = OpenAPIConfig(
        title="Piippu",
        version=version("piippu"),
        components=Components(security_schemes={"token": SecurityScheme("http", scheme="bearer")}),
        security=[{"token": []}],
        use_handler_docstrings=True,
    )
    return Litestar([_api()], openapi_config=config, logging_config=None).openapi_schema.to_schema()


@get("/api/v1/openapi.json", opt=OPEN)
async def _openapi() -> dict[str, Any]:
    return _schema()


def create_app(node: Node) -> ASGIApp:
    probe_routes = [probes.alive, probes.ready, probes.exposition, _openapi]
    beside = Router("/", route_handlers=probe_routes, dependencies=_DEPENDENCIES)
    guarded = Router("/", route_handlers=[_api(), beside], guards=[guard])
    framework = Litestar(
        [guarded],
        state=State({"node": node}),
        exception_handlers={Exception: as_problem},
        request_class=CarefulRequest,
        request_max_body_size=MAX_BODY_BYTES,
        openapi_config=None,
        logging_config=None,
    )

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"].startswith(callbacks.PREFIX):
            await callbacks.callback(node, scope, send)
        else:
            await framework(scope, receive, send)

    return app
