"""Who may use a route. One that names no roles, and is not marked open, is closed to all."""

from typing import Any

from litestar.connection import ASGIConnection
from litestar.exceptions import NotAuthorizedException
from litestar.handlers import BaseRouteHandler

from engine.errors import Forbidden
from engine.staff import access, audit, users
from engine.staff.access import Role

COOKIE = "piippu_sign_in"
OPEN = {"open": True}
ANY_ROLE = {"roles": tuple(Role)}


def only(*roles: Role) -> dict[str, Any]:
    return {"roles": (Role.ADMIN, *roles)}


def bearer_token(connection: ASGIConnection[Any, Any, Any, Any]) -> str | None:
    scheme, _, secret = connection.headers.get("Authorization", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else None


def unauthorised() -> NotAuthorizedException:
    return NotAuthorizedException(
        "Send a valid token as Authorization: Bearer TOKEN.", headers={"WWW-Authenticate": "Bearer"}
    )


async def guard(connection: ASGIConnection[Any, Any, Any, Any], route: BaseRouteHandler) -> None:
    if route.opt.get("open"):
        return None
    core, state = connection.app.state.node.core, connection.state
    is_page = route.opt.get("page", False)
    state.sign_in = None
    if not is_page and (secret := bearer_token(connection)) is not None:
        if token := await access.token_with(core, secret):
            return _admit(connection, route, f"token {token.name}", token.role)
    # Pages check a CSRF token. The API has none, so there a cookie may only read.
    elif (is_page or connection.scope.get("method") == "GET") and (
        cookie := connection.cookies.get(COOKIE)
    ):
        state.sign_in = await users.signed_in_with(core, cookie)
        if state.sign_in:
            return _admit(connection, route, state.sign_in.name, state.sign_in.role)
    raise unauthorised()


def _admit(
    connection: ASGIConnection[Any, Any, Any, Any], route: BaseRouteHandler, actor: str, role: Role
) -> None:
    if role not in route.opt.get("roles", ()):
        raise Forbidden(f"The {role} role may not do this.")
    connection.state.role = role
    audit.actor.set(actor)
