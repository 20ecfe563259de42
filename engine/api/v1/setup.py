"""Setting an installation up: the first admin, the settings and the gateways' secrets."""

from litestar import delete, get, post, put
from litestar.params import FromPath, FromQuery, JSONBody
from msgspec import Struct

from engine.api.guard import OPEN, only
from engine.api.parameters import TheCore
from engine.operations import gateway_secrets, general_settings, setup_steps
from engine.operations.gateway_secrets import NewSecrets, Secrets
from engine.operations.general_settings import GeneralSettings, NewSettings
from engine.services import editing
from engine.services.revisions import Applied
from engine.staff import access, first_admin, users
from engine.staff.first_admin import FirstAdmin

ADMIN = only()


class Welcome(Struct, frozen=True):
    user: users.User
    api_token: str  # an admin's, with the user's name. It cannot be shown again


@post("/first-admin", opt=OPEN)
async def create_first_admin(core: TheCore, data: JSONBody[FirstAdmin]) -> Welcome:
    """`token` is in the link that `piippu serve` prints while there are no users."""
    user = await first_admin.create(core, data)
    taken = {each.name for each in await access.tokens(core)}
    name = f"first-admin-{user.created_at:%Y%m%d%H%M%S}" if user.name in taken else user.name
    return Welcome(user, await access.create_token(core, name, user.role))


@get("/setup", opt=ADMIN)
async def get_setup(core: TheCore) -> setup_steps.Setup:
    return await setup_steps.progress(core)


@get("/settings", opt=ADMIN)
async def get_settings(core: TheCore) -> GeneralSettings:
    return await general_settings.current(core)


@put("/settings", opt=ADMIN)
async def put_settings(
    core: TheCore,
    data: JSONBody[NewSettings],
    dry_run: FromQuery[bool] = False,
    accept_cautions: FromQuery[bool] = False,
) -> Applied:
    """What is left out stays as it is, and what is null goes back to its default."""
    if not (dry_run or accept_cautions):
        editing.refuse_new_cautions(await general_settings.change(core, data, dry_run=True))
    return await general_settings.change(core, data, dry_run=dry_run)


@get("/gateways/{name:str}/secrets", opt=ADMIN)
async def get_gateway_secrets(core: TheCore, name: FromPath[str]) -> Secrets:
    """Where each comes from, and the callback URLs. A password is never given out."""
    return await gateway_secrets.look_up(core, name)


@put("/gateways/{name:str}/secrets", opt=ADMIN)
async def put_gateway_secrets(
    core: TheCore, name: FromPath[str], data: JSONBody[NewSecrets]
) -> Secrets:
    """Also before the gateway is saved. A token is made if it has none, and kept if it has."""
    return await gateway_secrets.put(core, name, data)


@delete("/gateways/{name:str}/secrets", opt=ADMIN)
async def delete_gateway_secrets(core: TheCore, name: FromPath[str]) -> None:
    """Of a gateway that is gone, or that has its secrets in the environment."""
    await gateway_secrets.remove(core, name)


ROUTES = [
    *(create_first_admin, get_setup, get_settings, put_settings),
    *(get_gateway_secrets, put_gateway_secrets, delete_gateway_secrets),
]
EXAMPLES = {
    "create_first_admin": {"token": "from the link", "name": "admin", "password": "a passphrase"},
    "put_settings": {"helpline": "0800 123 456", "limits": {"per_month_cents": 10000}},
    "put_gateway_secrets": {"password": "from the vendor"},
}
