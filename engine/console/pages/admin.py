"""Users, their sign-ins, and tokens."""

from urllib.parse import quote

from engine.api.guard import only
from engine.console import filters
from engine.console.news import news
from engine.console.visit import Html, StoredId, Visit, action, confirm, go, page
from engine.errors import NotFound, counted, phrase
from engine.staff import access, two_factor, users
from engine.staff.access import Role

ADMIN = only()

_ADDED = news(phrase("The user is added, and can sign in now."))
_CHANGED = news(phrase("The user is saved."))
_REMOVED = news(phrase("The user is removed."))
_SIGNED_OUT = news(phrase("The sign-in is ended."))
_RESET = news(phrase("Their two-factor sign-in is reset."))
_REQUIRED = news(phrase("Two-factor sign-in is now required of everyone."))
_OPTIONAL = news(phrase("Two-factor sign-in is now each user's own choice."))
_REVOKED = news(phrase("The token is revoked."))


@page("/users", ADMIN)
async def all_users(visit: Visit) -> Html:
    core = visit.core
    return visit.render(
        "users",
        list_path="/console/users",
        users=await users.listed(core, _wanted(visit)),
        sign_ins=await users.sign_ins(core),
        policy=await two_factor.policy(core),
    )


def _wanted(visit: Visit) -> access.Wanted:
    role = filters.one_of(visit, "with_role", list(Role))
    return access.Wanted(filters.text(visit, "q"), role, filters.text(visit, "sort"))


@page("/users/{name:str}", ADMIN)
async def one_user(visit: Visit) -> Html:
    user = await users.look_up(visit.core, visit.path["name"])
    sign_ins = [each for each in await users.sign_ins(visit.core) if each.name == user.name]
    return visit.render("user", user=user, sign_ins=sign_ins)


@action("/users", ADMIN, all_users)
async def change_users(visit: Visit) -> Html:
    if "sign_in" in visit.form:
        return await _end_sign_in(visit, "/users")
    if name := visit.field("user"):
        return await _change(visit, name)
    password = visit.form.get("password", "")
    new = users.NewUser(visit.field("name"), visit.typed("role", Role), password)
    await users.create(visit.core, new)
    return go("/users", _ADDED)


@action("/users/{name:str}", ADMIN, one_user)
async def change_user(visit: Visit) -> Html:
    return await _change(visit, visit.path["name"])


async def _change(visit: Visit, name: str) -> Html:
    name = (await users.look_up(visit.core, name)).name
    their_page = f"/users/{quote(name, '')}"
    if "sign_in" in visit.form:
        return await _end_sign_in(visit, their_page)
    if "remove" in visit.form:
        return await _remove(visit, name, their_page)
    if "reset" in visit.form:
        return await _reset(visit, name, their_page)
    role = visit.typed("role", Role)
    await users.change(visit.core, name, users.Change(role, visit.form.get("password") or None))
    is_stepping_down = name == visit.who.name and role != Role.ADMIN
    return go("/account" if is_stepping_down else their_page, _CHANGED)


async def _remove(visit: Visit, name: str, their_page: str) -> Html:
    await users.remove(visit.core, name, dry_run=True)
    confirm(
        visit,
        phrase("Remove the user {name}?", name=name),
        phrase("They are signed out at once, and cannot sign in again."),
        phrase("What they have done stays in the audit log. API tokens go on working."),
        button=phrase("Remove the user"),
        cancel=their_page,
    )
    await users.remove(visit.core, name)
    return go("/users", _REMOVED)


async def _reset(visit: Visit, name: str, their_page: str) -> Html:
    confirm(
        visit,
        phrase("Reset the two-factor sign-in of {name}?", name=name),
        phrase("Their app's codes and their recovery codes stop working, and they are signed out."),
        phrase("Their password alone then lets them in, so make sure that it is they who ask."),
        button=phrase("Reset two-factor sign-in"),
        cancel=their_page,
    )
    await two_factor.turn_off(visit.core, name)
    return go(their_page, _RESET)


async def _end_sign_in(visit: Visit, back: str) -> Html:
    wanted = visit.typed("sign_in", StoredId)
    found = next((each for each in await users.sign_ins(visit.core) if each.id == wanted), None)
    if found is None:
        raise NotFound(phrase("That sign-in has ended already."))
    confirm(
        visit,
        phrase("End the sign-in of {name} from {address}?", name=found.name, address=found.address),
        phrase("That browser is signed out at once."),
        phrase("They can sign in again. To keep someone out, set a new password too."),
        button=phrase("End the sign-in"),
        cancel=back,
    )
    await users.sign_out(visit.core, wanted)
    return go(back, _SIGNED_OUT)


@action("/sign-in-policy", ADMIN, all_users)
async def set_policy(visit: Visit) -> Html:
    if is_required := visit.typed("required", bool):
        if lacking := sum(not each.two_factor for each in await users.listed(visit.core)):
            confirm(
                visit,
                phrase("Require two-factor sign-in of everyone?"),
                counted(
                    "{count} user has not set it up, and can do nothing else before they have.",
                    "{count} users have not set it up, and can do nothing else before they have.",
                    lacking,
                ),
                phrase("It applies to you too. It does not apply to API tokens."),
                button=phrase("Require it"),
                cancel="/users",
            )
    else:
        confirm(
            visit,
            phrase("Stop requiring two-factor sign-in?"),
            phrase("Those who have it keep it. Others can sign in with a password alone."),
            button=phrase("Stop requiring it"),
            cancel="/users",
        )
    await two_factor.set_policy(visit.core, two_factor.Policy(is_required))
    return go("/users", _REQUIRED if is_required else _OPTIONAL)


@page("/tokens", ADMIN)
async def tokens(visit: Visit) -> Html:
    return await _tokens(visit, None)


async def _tokens(visit: Visit, secret: str | None) -> Html:
    listed = await access.tokens(visit.core, _wanted(visit))
    return visit.render("tokens", tokens=listed, secret=secret)


@action("/tokens", ADMIN, tokens)
async def change_tokens(visit: Visit) -> Html:
    if "revoke" in visit.form:
        confirm(
            visit,
            phrase("Revoke the token {name}?", name=visit.field("revoke")[:60]),
            phrase("Every program that uses it is refused from now on."),
            phrase("It cannot be brought back, but you can make a new one with the same name."),
            button=phrase("Revoke the token"),
            cancel="/tokens",
        )
        await access.revoke_token(visit.core, visit.field("revoke"))
        return go("/tokens", _REVOKED)
    secret = await access.create_token(visit.core, visit.field("name"), visit.typed("role", Role))
    visit.form.clear()
    return await _tokens(visit, secret)
