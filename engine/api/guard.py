"""Who may use a route. One that names no roles, and is not marked open, is closed to all."""

from typing import Any

from litestar.connection import ASGIConnection
from litestar.exceptions import NotAuthorizedException, PermissionDeniedException
from litestar.handlers import BaseRouteHandler

from engine import access
from engine.access import Role

OPEN = {"open": True}
ANY_ROLE = {"roles": tuple(Role)}


def only(*roles: Role) -> dict[str, Any]:
    return {"roles": (Role.ADMIN, *roles)}


async def guard(connection: ASGIConnection[Any, Any, Any, Any], route: BaseRouteHandler) -> None:
    if route.opt.get("open"):
        return
    scheme, _, secret = connection.headers.get("Authorization", "").partition(" ")
    core = connection.app.state.node.core
    token = await access.token_with(core, secret.strip()) if scheme.lower() == "bearer" else None
    if token is None:
        raise NotAuthorizedException(
            "Send a valid token as Authorization: Bearer TOKEN.",
            headers={"WWW-Authenticate": "Bearer"},
        )
    if token.role not in route.opt.get("roles", ()):
        raise PermissionDeniedException(f"The {token.role} role may not do this.")
    connection.state.actor = f"token {token.name}"
