"""Signing in and out, one's own password, and the two pages open to all."""

import secrets
from typing import Any

from litestar import Request, get

from engine.api.guard import ANY_ROLE, COOKIE, OPEN
from engine.api.schema import schema
from engine.console.visit import VISITOR_COOKIE, Html, Visit, action, go, page
from engine.staff import users


@get("/", opt=OPEN)
async def front_door() -> Html:
    return go("")


@get("/api/v1/docs", opt=OPEN)
async def api_docs(request: Request[Any, Any, Any]) -> Html:
    return Visit(request).render("api", schema=schema())


def _with_cookie(visit: Visit, response: Html, name: str, value: str) -> Html:
    request = visit.request
    is_https = "https" in (request.scope["scheme"], request.headers.get("X-Forwarded-Proto"))
    is_public = visit.core.settings.public_url == f"https://{request.headers.get('Host')}"
    response.set_cookie(name, value, httponly=True, samesite="lax", secure=is_https or is_public)
    return response


@page("/sign-in", OPEN)
async def sign_in_form(visit: Visit) -> Html:
    visit.secret = visit.secret if visit.secret.isalnum() else secrets.token_hex()
    response = visit.render("sign_in", has_users=bool(await users.listed(visit.core)))
    return _with_cookie(visit, response, VISITOR_COOKIE, visit.secret)


@action("/sign-in", OPEN, sign_in_form)
async def sign_in(visit: Visit) -> Html:
    password = visit.form.get("password", "")
    secret = await users.sign_in(visit.core, visit.field("name"), password, visit.address)
    return _with_cookie(visit, go(""), COOKIE, secret)


@page("/account", ANY_ROLE)
async def account(visit: Visit) -> Html:
    return visit.render("account")


@action("/account", ANY_ROLE, account)
async def change_password(visit: Visit) -> Html:
    await users.check_password(visit.core, visit.who.name, visit.form.get("old", ""), visit.address)
    await users.change(visit.core, visit.who.name, users.Change(password=visit.form.get("new", "")))
    return go("/sign-in")


@action("/sign-out", ANY_ROLE, account)
async def sign_out(visit: Visit) -> Html:
    await users.sign_out(visit.core, visit.who.id)
    return _with_cookie(visit, go("/sign-in"), COOKIE, "")
