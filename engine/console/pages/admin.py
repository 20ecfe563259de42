"""Users and tokens."""

from engine.api.guard import only
from engine.console.visit import Html, StoredId, Visit, action, go, page
from engine.staff import access, users
from engine.staff.access import Role

ADMIN = only()


@page("/users", ADMIN)
async def all_users(visit: Visit) -> Html:
    people, sign_ins = await users.listed(visit.core), await users.sign_ins(visit.core)
    return visit.render("users", users=people, sign_ins=sign_ins, roles=list(Role))


@action("/users", ADMIN, all_users)
async def change_users(visit: Visit) -> Html:
    core, name, password = visit.core, visit.field("user"), visit.form.get("password", "")
    if "sign_in" in visit.form:
        await users.sign_out(core, visit.typed("sign_in", StoredId))
    elif "remove" in visit.form:
        await users.remove(core, name)
    elif name:
        await users.change(core, name, users.Change(visit.typed("role", Role), password or None))
    else:
        await users.create(
            core, users.NewUser(visit.field("name"), visit.typed("role", Role), password)
        )
    return go("/users", "done")


@page("/tokens", ADMIN)
async def tokens(visit: Visit) -> Html:
    return await _tokens(visit, None)


async def _tokens(visit: Visit, secret: str | None) -> Html:
    return visit.render(
        "tokens", tokens=await access.tokens(visit.core), roles=list(Role), secret=secret
    )


@action("/tokens", ADMIN, tokens)
async def change_tokens(visit: Visit) -> Html:
    if "revoke" in visit.form:
        await access.revoke_token(visit.core, visit.field("revoke"))
        return go("/tokens", "done")
    secret = await access.create_token(visit.core, visit.field("name"), visit.typed("role", Role))
    return await _tokens(visit, secret)
