"""Trying a gateway's set-up without sending an SMS."""

from engine.core import Core
from engine.errors import Refusal, Unavailable, named, phrase
from engine.gateways.adapter import Checked, Item
from engine.gateways.client import Context
from engine.gateways.kinds import KINDS
from engine.gateways.settings import Gateway
from engine.operations import checkups

# The HTTP library's words, which are the commonest cause and so have a translation.
_UNREACHABLE = phrase("All connection attempts failed")


async def check(core: Core, name: str) -> Checked:
    """The result is kept, and a failure stays on the overview until a later check passes."""
    await core.refresh()
    found = await _try(core, name, named("gateway", name, core.revision.catalogue.gateways))
    await checkups.keep_gateway_check(core, name, found)
    return found


async def _try(core: Core, name: str, gateway: Gateway) -> Checked:
    try:
        gateway.check_secrets(name, core.settings)
    except Refusal as refusal:
        return Checked(False, refusal.args[0])
    context = Context(name, core.settings, core.clock, _take_nothing)
    client = KINDS[gateway.kind].client(gateway, context)
    try:
        found = await client.check()
    finally:
        await client.close()
    if found.is_sound:
        return found
    text = phrase(
        "{url}, as {login}: {cause}. "
        "Check url, login and the password, and that the vendor lets this address in.",
        url=gateway.url,
        login=gateway.login,
        cause=_UNREACHABLE if found.text == _UNREACHABLE else found.text.rstrip("."),
    )
    return Checked(False, text)


async def _take_nothing(_: Item) -> None:
    raise Unavailable("This is only a check.")
