"""Users' second factors, and requiring one of everyone."""

from litestar import delete, get, post, put
from litestar.params import FromPath, JSONBody
from msgspec import Struct

from engine.api.guard import only
from engine.api.parameters import TheCore
from engine.staff import two_factor

ADMIN = only()


class Enrolment(Struct, frozen=True, forbid_unknown_fields=True):
    secret: str
    code: str


class RecoveryCodes(Struct, frozen=True):
    recovery_codes: list[str]


@post("/users/{name:str}/two-factor/offer", status_code=200, opt=ADMIN)
async def offer_two_factor(core: TheCore, name: FromPath[str]) -> two_factor.Offer:
    """A new secret for their authenticator app. Nothing is changed yet."""
    return await two_factor.offer(core, name)


@put("/users/{name:str}/two-factor", opt=ADMIN)
async def turn_on_two_factor(
    core: TheCore, name: FromPath[str], data: JSONBody[Enrolment]
) -> RecoveryCodes:
    """Takes the offered secret, and the code that the app shows now. It ends their sign-ins."""
    return RecoveryCodes(await two_factor.turn_on(core, name, data.secret, data.code))


@delete("/users/{name:str}/two-factor", opt=ADMIN)
async def reset_two_factor(core: TheCore, name: FromPath[str]) -> None:
    """For someone who has lost their phone. It ends their sign-ins."""
    await two_factor.turn_off(core, name)


@post("/users/{name:str}/recovery-codes", opt=ADMIN)
async def renew_recovery_codes(core: TheCore, name: FromPath[str]) -> RecoveryCodes:
    """The old ones stop working, and these cannot be shown again."""
    return RecoveryCodes(await two_factor.renew_recovery_codes(core, name))


@get("/sign-in-policy", opt=ADMIN)
async def get_sign_in_policy(core: TheCore) -> two_factor.Policy:
    return await two_factor.policy(core)


@put("/sign-in-policy", opt=ADMIN)
async def set_sign_in_policy(core: TheCore, data: JSONBody[two_factor.Policy]) -> two_factor.Policy:
    await two_factor.set_policy(core, data)
    return data


ROUTES = [
    *(offer_two_factor, turn_on_two_factor, reset_two_factor, renew_recovery_codes),
    *(get_sign_in_policy, set_sign_in_policy),
]
EXAMPLES = {
    "turn_on_two_factor": {"secret": "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567", "code": "123456"},
    "set_sign_in_policy": {"require_two_factor": True},
}
