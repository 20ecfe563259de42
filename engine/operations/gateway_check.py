"""Trying a gateway's set-up without sending an SMS."""

from engine.core import Core
from engine.errors import Refusal, Unavailable, named
from engine.gateways.adapter import Checked, Item
from engine.gateways.client import Context
from engine.gateways.kinds import KINDS


async def check(core: Core, name: str) -> Checked:
    await core.refresh()
    gateway = named("gateway", name, core.revision.catalogue.gateways)
    try:
        gateway.check_secrets(name, core.settings)
    except Refusal as refusal:
        return Checked(False, str(refusal))
    context = Context(name, core.settings, core.clock, _take_nothing)
    client = KINDS[gateway.kind].client(gateway, context)
    try:
        found = await client.check()
    finally:
        await client.close()
    if found.is_sound:
        return found
    return Checked(
        False,
        f"{gateway.url}, as {gateway.login}: {found.text.rstrip('.')}. "
        "Check url, login and the password, and that the vendor lets this address in.",
    )


async def _take_nothing(_: Item) -> None:
    raise Unavailable("This is only a check.")
