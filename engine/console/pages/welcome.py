"""Making the first admin, and the guided set-up that follows."""

import secrets

from engine.api.guard import COOKIE, OPEN, only
from engine.console.pages.entrance import remember_browser, with_cookie
from engine.console.visit import VISITOR_COOKIE, Html, Visit, action, go, page
from engine.errors import Conflict, NotFound, Refusal, phrase
from engine.operations import setup_steps, status
from engine.staff import first_admin, users


@page("/welcome", OPEN)
async def welcome(visit: Visit) -> Html:
    token, is_open = visit.form.get("token", visit.query.get("token", "")), True
    try:
        await first_admin.check_token(visit.core, token)
    except (Conflict, NotFound) as refusal:
        visit.error, is_open = refusal, False
    visit.secret = visit.secret if visit.secret.isalnum() else secrets.token_hex()
    response = visit.render("welcome", token=token, is_open=is_open)
    return with_cookie(visit, response, VISITOR_COOKIE, visit.secret)


@action("/welcome", OPEN, welcome)
async def make_first_admin(visit: Visit) -> Html:
    name, password = visit.field("name"), visit.form.get("password", "")
    if visit.form.get("repeated_password", password) != password:
        raise Refusal(phrase("The two passwords differ. Type them again."))
    new = first_admin.FirstAdmin(visit.field("token"), name, password)
    await first_admin.create(visit.core, new)
    secret = await users.sign_in(visit.core, name, password, visit.address)
    return await remember_browser(visit, with_cookie(visit, go("/setup"), COOKIE, secret), name)


@page("/setup", only())
async def guide(visit: Visit) -> Html:
    core = visit.core
    return visit.render(
        "setup",
        setup=await setup_steps.progress(core),
        status=await status.status(core),
        connections={each.name: each for each in status.connections(core)},
    )
