"""Who may use a route. One that names no roles, and is not marked open, is closed to all."""

from typing import Any

from litestar.connection import ASGIConnection
from litestar.exceptions import NotAuthorizedException
from litestar.handlers import BaseRouteHandler

from engine.errors import Forbidden, phrase, term
from engine.staff import access, audit, users
from engine.staff.access import Role

COOKIE = "piippu_sign_in"
OPEN = {"open": True}
ANY_ROLE = {"roles": tuple(Role)}
EVEN_UNENROLLED = {"roles": tuple(Role), "even_unenrolled": True}


class MustEnrol(Forbidden):
    """A second factor is required of everyone, and this user has none yet."""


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
        who = state.sign_in
        if who and (not who.must_enrol or route.opt.get("even_unenrolled")):
            return _admit(connection, route, who.name, who.role)
    if keep_draft := route.opt.get("keep_draft"):
        await keep_draft(connection)
    if state.sign_in:
        raise MustEnrol(phrase("Set up two-factor sign-in in the console first."))
    raise unauthorised()


def _admit(
    connection: ASGIConnection[Any, Any, Any, Any], route: BaseRouteHandler, actor: str, role: Role
) -> None:
    if role not in route.opt.get("roles", ()):
        raise Forbidden(phrase("The {role} role may not do this.", role=term(role, "role")))
    connection.state.role = role
    audit.actor.set(actor)
