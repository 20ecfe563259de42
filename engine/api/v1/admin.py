"""How things stand; gateways, users and tokens."""

from litestar import delete, get, patch, post
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import Struct

from engine.api.guard import ANY_ROLE, only
from engine.api.parameters import Id, Sort, TheCore
from engine.gateways.adapter import Checked
from engine.inbound import handovers
from engine.operations import gateway_check, overview, status
from engine.partners.caller import signing_secret
from engine.records import flags
from engine.staff import access, users
from engine.staff.access import Role

ADMIN = only()


class NewToken(Struct, frozen=True, forbid_unknown_fields=True):
    name: str
    role: Role


class Secret(Struct, frozen=True):
    secret: str


@get("/overview", opt=only(Role.OPERATOR, Role.FINANCE))
async def get_overview(core: TheCore) -> overview.Overview:
    return await overview.overview(core)


@get("/status", opt=ANY_ROLE)
async def get_status(core: TheCore) -> status.Status:
    return await status.status(core)


@delete("/flags/{kind:str}", opt=only(Role.OPERATOR))
async def dismiss_flags(core: TheCore, kind: FromPath[flags.Kind]) -> None:
    await status.dismiss(core, kind)


@get("/gateways", opt=ADMIN)
async def list_gateways(core: TheCore) -> list[status.Connection]:
    """With the callback URLs to hand to the vendor."""
    return status.connections(core)


@post("/gateways/{name:str}/probe", status_code=204, opt=only(Role.OPERATOR))
async def probe_gateway(core: TheCore, name: FromPath[str]) -> None:
    """Has what is paused tried again now."""
    await status.probe_now(core, name)


@post("/gateways/{name:str}/check", status_code=200, opt=ADMIN)
async def check_gateway(core: TheCore, name: FromPath[str]) -> Checked:
    """Tries its secrets, address and login. No SMS is sent."""
    return await gateway_check.check(core, name)


@get("/gateways/{name:str}/unread", opt=ADMIN)
async def list_unread(core: TheCore, name: FromPath[str]) -> list[handovers.Unread]:
    """What it handed over that could not be read."""
    return await handovers.unread(core, name)


@post("/gateways/{name:str}/replay", status_code=204, opt=ADMIN)
async def replay_unread(core: TheCore, name: FromPath[str]) -> None:
    await handovers.replay(core, name)


@get("/signing-secret", opt=ADMIN)
async def get_signing_secret(core: TheCore, webhook: FromQuery[str | None] = None) -> Secret:
    """A webhook's, or the content servers'."""
    return Secret(signing_secret(core, webhook))


@get("/users", opt=ADMIN)
async def list_users(
    core: TheCore,
    q: FromQuery[str | None] = None,
    role: FromQuery[Role | None] = None,
    sort: Sort = None,
) -> list[users.User]:
    """`q` is a part of the name. It sorts by name, role, created or two_factor."""
    return await users.listed(core, access.Wanted(q, role, sort))


@post("/users", opt=ADMIN)
async def create_user(core: TheCore, data: JSONBody[users.NewUser]) -> users.User:
    return await users.create(core, data)


@patch("/users/{name:str}", status_code=204, opt=ADMIN)
async def change_user(core: TheCore, name: FromPath[str], data: JSONBody[users.Change]) -> None:
    await users.change(core, name, data)


@delete("/users/{name:str}", opt=ADMIN)
async def remove_user(core: TheCore, name: FromPath[str]) -> None:
    await users.remove(core, name)


@get("/sign-ins", opt=ADMIN)
async def list_sign_ins(core: TheCore) -> list[users.SignIn]:
    return await users.sign_ins(core)


@delete("/sign-ins/{sign_in_id:int}", opt=ADMIN)
async def revoke_sign_in(core: TheCore, sign_in_id: Id) -> None:
    await users.sign_out(core, sign_in_id)


@get("/tokens", opt=ADMIN)
async def list_tokens(
    core: TheCore,
    q: FromQuery[str | None] = None,
    role: FromQuery[Role | None] = None,
    sort: Sort = None,
) -> list[access.Token]:
    """`q` is a part of the name. It sorts by name, role or created."""
    return await access.tokens(core, access.Wanted(q, role, sort))


@post("/tokens", opt=ADMIN)
async def create_token(core: TheCore, data: JSONBody[NewToken]) -> Secret:
    """It cannot be shown again."""
    return Secret(await access.create_token(core, data.name, data.role))


@delete("/tokens/{name:str}", opt=ADMIN)
async def revoke_token(core: TheCore, name: FromPath[str]) -> None:
    await access.revoke_token(core, name)


ROUTES = [
    *(get_overview, get_status, dismiss_flags, list_gateways, probe_gateway, get_signing_secret),
    *(check_gateway, list_unread, replay_unread),
    *(list_users, create_user, change_user, remove_user, list_sign_ins, revoke_sign_in),
    *(list_tokens, create_token, revoke_token),
]
