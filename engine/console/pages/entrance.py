"""Signing in and out, one's own account, and the two pages open to all."""

import secrets
from datetime import timedelta
from typing import Any

from litestar import Request, get

from engine.api.guard import ANY_ROLE, COOKIE, EVEN_UNENROLLED, OPEN
from engine.api.schema import schema
from engine.console.language import LANGUAGES
from engine.console.news import news
from engine.console.visit import (
    LANGUAGE_COOKIE,
    PREFIX,
    RETURN_COOKIE,
    VISITOR_COOKIE,
    Html,
    Visit,
    action,
    go,
    page,
)
from engine.errors import phrase
from engine.staff import two_factor, users

BROWSER_COOKIE = "piippu_browser"  # see `engine.staff.attempts`
_TICKET_COOKIE = "piippu_ticket"  # from the right password until the code
_A_YEAR = timedelta(days=365)

_NEW_PASSWORD = news(phrase("Your password is changed. Sign in with the new one."))
_NEW_LANGUAGE = news(phrase("Your language is saved."))


@get("/", opt=OPEN)
async def front_door() -> Html:
    return go("")


@get("/api/v1/docs", opt=OPEN)
async def api_docs(request: Request[Any, Any, Any]) -> Html:
    return Visit(request).render("api", schema=schema())


def with_cookie(visit: Visit, response: Html, name: str, value: str) -> Html:
    return visit.set_cookie(response, name, value)


def browser_of(visit: Visit) -> str:
    return visit.request.cookies.get(BROWSER_COOKIE, "")


async def remember_browser(visit: Visit, response: Html, name: str) -> Html:
    mark = await users.browser_mark(visit.core, name)
    return visit.set_cookie(response, BROWSER_COOKIE, mark, _A_YEAR)


@page("/sign-in", OPEN)
async def sign_in_form(visit: Visit) -> Html:
    visit.secret = visit.secret if visit.secret.isalnum() else secrets.token_hex()
    if (chosen := visit.query.get("language")) in LANGUAGES:
        return visit.set_cookie(go("/sign-in"), LANGUAGE_COOKIE, chosen, _A_YEAR)
    has_users = bool(await users.listed(visit.core))
    response = visit.render("sign_in", has_users=has_users, languages=LANGUAGES)
    return with_cookie(visit, response, VISITOR_COOKIE, visit.secret)


@action("/sign-in", OPEN, sign_in_form)
async def sign_in(visit: Visit) -> Html:
    name, password = visit.field("name"), visit.form.get("password", "")
    try:
        secret = await users.sign_in(visit.core, name, password, visit.address, browser_of(visit))
    except users.CodeNeeded as half_way:
        response = visit.remember_page(go("/sign-in/code"), visit.return_page)
        return visit.set_cookie(response, _TICKET_COOKIE, half_way.ticket)
    return await _enter(visit, name, secret)


@page("/sign-in/code", OPEN)
async def code_form(visit: Visit) -> Html:
    if isinstance(visit.error, users.StartAgain) or _TICKET_COOKIE not in visit.request.cookies:
        return await sign_in_form(visit)
    return visit.render("sign_in_code")


@action("/sign-in/code", OPEN, code_form)
async def give_code(visit: Visit) -> Html:
    user = await users.holder_of(visit.core, visit.request.cookies.get(_TICKET_COOKIE, ""))
    secret = await two_factor.finish_sign_in(
        visit.core, user, visit.field("code"), visit.address, browser_of(visit)
    )
    return visit.set_cookie(await _enter(visit, user.name, secret), _TICKET_COOKIE, "")


async def _enter(visit: Visit, name: str, secret: str) -> Html:
    response = with_cookie(visit, go(visit.return_page.removeprefix(PREFIX)), COOKIE, secret)
    return await remember_browser(visit, visit.set_cookie(response, RETURN_COOKIE, ""), name)


@page("/account", ANY_ROLE)
async def account(visit: Visit) -> Html:
    user = await users.look_up(visit.core, visit.who.name)
    return visit.render("account", user=user, languages=LANGUAGES)


async def check_password(visit: Visit, field: str) -> None:
    """Whoever finds a console left open must not be able to take over the account."""
    password = visit.form.get(field, "")
    await users.check_password(
        visit.core, visit.who.name, password, visit.address, browser_of(visit)
    )


@action("/account", ANY_ROLE, account, resumable=False)
async def change_password(visit: Visit) -> Html:
    await check_password(visit, "old")
    await users.change(visit.core, visit.who.name, users.Change(password=visit.form.get("new", "")))
    return await remember_browser(visit, go("/sign-in", _NEW_PASSWORD), visit.who.name)


@action("/account/language", ANY_ROLE, account)
async def choose_language(visit: Visit) -> Html:
    """The cookie is for the sign-in page, which does not know who is looking."""
    chosen = visit.typed("language", users.Language) if visit.field("language") else None
    await users.change(visit.core, visit.who.name, users.Change(language=chosen))
    return visit.set_cookie(go("/account", _NEW_LANGUAGE), LANGUAGE_COOKIE, chosen or "", _A_YEAR)


@action("/sign-out", EVEN_UNENROLLED, account, resumable=False)
async def sign_out(visit: Visit) -> Html:
    await users.sign_out(visit.core, visit.who.id)
    response = with_cookie(visit, go("/sign-in"), COOKIE, "")
    return visit.set_cookie(response, RETURN_COOKIE, "")
