"""The API's routes, and their OpenAPI description."""

import importlib
import pkgutil
from functools import cache
from importlib.metadata import version
from typing import Any

from litestar import Litestar, Router
from litestar.openapi import OpenAPIConfig
from litestar.openapi.spec import Components, SecurityScheme
from litestar.routes import HTTPRoute

from engine.api import v1
from engine.api.parameters import DEPENDENCIES
from engine.errors import Phrase, for_api

# Each module of `v1` lists its ROUTES, and may give EXAMPLES of their bodies.
_GROUPS = [
    importlib.import_module(f"{v1.__name__}.{module.name}")
    for module in pkgutil.iter_modules(v1.__path__)
]

# Request bodies, by the name of the function that takes them.
_EXAMPLES: dict[str, Any] = {
    "create_push": {"text": "A good day for careful sums.", "price_cents": 50},
    "preview_push": {"text": "A good day for careful sums."},
    "create_message": {
        "gateway": "steam",
        "to": "040 123 4567",
        "sender": "Piippu",
        "text": "Hello",
    },
    "add_texts": {"texts": ["Monday's text", "Tuesday's text"]},
    "replay": {"since": "2026-12-01T00:00:00Z"},
    "block": {"reason": "Asked for by the bill's payer"},
    "refund": {"why": "Billed after STOP", "cents": 95},
    "settle": {"state": "billed", "why": "Confirmed by the vendor"},
    "record_payment": {"month": "2026-11", "amount_cents": 102534, "paid_on": "2026-12-15"},
    "withdraw_codes": {"codes": ["Alennuskoodi"]},
    "put_item": {"shortcode": "16233", "words": ["JOKE"], "price_cents": 95, "reply": "Ha."},
    "what_would_happen": {"shortcode": "16233", "text": "weather Turku"},
    "measure_text": {"text": "It’s one curly quote"},
    "create_user": {"name": "accounts", "role": "finance", "password": "a long passphrase"},
    "change_user": {"role": "support"},
    "create_token": {"name": "shop", "role": "operator"},
} | {name: body for group in _GROUPS for name, body in getattr(group, "EXAMPLES", {}).items()}
_FILES = {
    "import_codes": "code\nAB-1234\n",
    "import_block_list": "number\n040 123 4567\n",
    "import_into_channel": "number;date;source;price\n040 123 4567;1.12.2026;Web form;0,95\n",
    "import_statement": "date;number;price\n17.11.2026;358401234567;2,00\n",
    "put_catalogue": 'country = "FI"\ntimezone = "Europe/Helsinki"\n',
}
_PROBLEM = {
    "description": "A problem (RFC 9457), whose detail names the cause.",
    "content": {
        "application/problem+json": {
            "schema": {
                "type": "object",
                "properties": {"status": {"type": "integer"}}
                | {name: {"type": "string"} for name in ("type", "title", "detail")},
            }
        }
    },
}


def api() -> Router:
    routers = [
        Router("/", route_handlers=g.ROUTES, tags=[g.__name__.rpartition(".")[2]]) for g in _GROUPS
    ]
    return Router(
        "/api/v1",
        route_handlers=routers,
        dependencies=DEPENDENCIES,
        type_encoders={Phrase: for_api},
    )


@cache
def schema() -> dict[str, Any]:
    config = OpenAPIConfig(
        title="Piippu",
        version=version("piippu"),
        components=Components(security_schemes={"token": SecurityScheme("http", scheme="bearer")}),
        security=[{"token": []}],
        use_handler_docstrings=True,
    )
    app = Litestar([api()], openapi_config=config, logging_config=None)
    document: dict[str, Any] = app.openapi_schema.to_schema()
    for route in (route for route in app.routes if isinstance(route, HTTPRoute)):
        for handler in route.route_handlers:
            for method in handler.http_methods:
                if operation := document["paths"].get(route.path_format, {}).get(method.lower()):
                    _complete(operation, handler.handler_name, handler.opt.get("roles", ()))
    return document


def _complete(operation: dict[str, Any], name: str, roles: tuple[str, ...]) -> None:
    operation |= {
        "operationId": name.replace("_item", "_piece"),  # as released
        "summary": name.replace("_", " ").capitalize(),
        "x-roles": roles,
    }
    operation["responses"].pop("400", None)
    operation["responses"]["default"] = _PROBLEM
    if name in _EXAMPLES:
        operation["requestBody"]["content"]["application/json"]["example"] = _EXAMPLES[name]
    elif name in _FILES:
        content = {"text/plain": {"schema": {"type": "string"}, "example": _FILES[name]}}
        operation["requestBody"] = {"required": True, "content": content}
