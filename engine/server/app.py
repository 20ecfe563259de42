"""The one place where the web application is put together."""

from functools import cache
from typing import Any

from litestar import Litestar, Request, Response, Router, get
from litestar.datastructures import State
from litestar.types import ASGIApp, Receive, Scope, Send

from engine.api import probes, schema
from engine.api.guard import OPEN, guard
from engine.api.parameters import DEPENDENCIES
from engine.api.problems import CarefulRequest, as_problem
from engine.console import pages, visit
from engine.console.pages.phone import Phones
from engine.node import Node
from engine.server import callbacks
from engine.server.unread_body import answer_cleanly

MAX_BODY_BYTES = 64 * 1024

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@get("/api/v1/openapi.json", opt=OPEN)
async def _openapi() -> dict[str, Any]:
    return schema.schema()


def _on_error(request: Request[Any, Any, Any], error: Exception) -> Response[Any]:
    is_page = request.scope["path"].startswith(visit.PREFIX)
    response = visit.error_page(request, error) if is_page else as_problem(request, error)
    response.headers.update(_HEADERS)
    return response


def framework(node: Node, phones: Phones | None = None) -> Litestar:
    """Only the demo has `phones`."""
    others = [probes.alive, probes.ready, probes.exposition, _openapi]
    beside = Router("/", route_handlers=others, dependencies=DEPENDENCIES)
    return Litestar(
        [schema.api(), beside, *pages.routes()],
        guards=[guard],
        state=State({"node": node, "phones": phones}),
        exception_handlers={Exception: _on_error},
        response_headers=_HEADERS,
        request_class=CarefulRequest,
        request_max_body_size=MAX_BODY_BYTES,
        openapi_config=None,
        logging_config=None,
    )


def create_app(node: Node, phones: Phones | None = None) -> ASGIApp:
    @cache
    def the_rest() -> Litestar:
        """Built when first needed, so that callbacks are answered as soon as can be."""
        return framework(node, phones)

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"].startswith(callbacks.PREFIX):
            await callbacks.callback(node, scope, send)
        else:
            await answer_cleanly(the_rest(), scope, receive, send)

    return app
