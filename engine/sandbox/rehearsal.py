"""Setting a simulator up as the vendor would be asked to, from the catalogue."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import httpx

from engine.catalogue.model import Catalogue, Channel, Service
from engine.catalogue.wording import fill
from engine.core import Core
from engine.errors import Unavailable
from engine.gateways.http import tls
from engine.sandbox.cellsynt import CellsyntSimulator
from engine.sandbox.network import Network
from engine.sandbox.simulator import Account, FreeSimulator
from engine.sandbox.steam.gateway import SteamSimulator
from engine.sandbox.steam.setup import Pricing, PushService, Setup, Shortcode
from engine.sandbox.telia.rest import TeliaRestSimulator
from engine.sandbox.telia.smpp import SmppSimulator
from engine.sandbox.telia.soap import TeliaSoapSimulator
from engine.sandbox.telia.ucp import UcpSimulator
from engine.sandbox.zoner import ZonerSimulator

FREE_SIMULATORS: dict[str, Callable[[Account, Network], FreeSimulator]] = {
    "cellsynt": CellsyntSimulator,
    "zoner": ZonerSimulator,
    "telia-rest": TeliaRestSimulator,
    "telia-soap": TeliaSoapSimulator,
    "smpp": SmppSimulator,
    "ucp": UcpSimulator,
}


def account_of(core: Core, name: str) -> Account:
    gateway = core.revision.catalogue.gateways[name]
    account = Account(gateway.login, core.settings.gateway_secret(name, "PASSWORD"))
    account.default_alphabet = getattr(gateway, "default_alphabet", account.default_alphabet)
    if gateway.traits.has_callbacks:
        account.message_url = core.callback_url(name, "mo")
        account.report_url = core.callback_url(name, "dlr")
    return account


@asynccontextmanager
async def steam_simulator(network: Network) -> AsyncIterator[SteamSimulator]:
    """It knows no customer until `agree` is called."""
    async with httpx.AsyncClient(trust_env=False, timeout=30, verify=tls()) as http:
        yield SteamSimulator(Setup("", "", ""), network, http)


def agree(steam: SteamSimulator, core: Core, name: str) -> None:
    catalogue, setup = core.revision.catalogue, steam.setup
    gateway = catalogue.gateways[name]
    setup.login, setup.password = gateway.login, core.settings.gateway_secret(name, "PASSWORD")
    setup.mo_url = core.callback_url(name, "mo")
    setup.default_report_url = core.callback_url(name, "dlr")
    setup.hex_udh = getattr(gateway, "udh_header", "") == "hex"
    setup.charset = getattr(gateway, "charset", setup.charset)
    setup.stop_words = catalogue.stop_words
    setup.shortcodes = {
        number: _shortcode(catalogue, number)
        for number, shortcode in catalogue.shortcodes.items()
        if shortcode.gateway == name
    }
    setup.services = {
        channel.client_id: _service(catalogue, channel)
        for channel in catalogue.channels.values()
        if channel.shortcode in setup.shortcodes
    }
    if gateway.free_service is not None:
        setup.services[gateway.free_service] = PushService(Pricing(0))


async def register_subscribers(steam: SteamSimulator, core: Core) -> None:
    """A simulator starts with an empty register, where the real gateway would remember."""
    query = """
        SELECT channel, msisdn, active_from FROM subscriptions
        JOIN subscribers s ON s.id = subscriber_id WHERE state <> 'ended'
    """
    async with core.database.patient() as sql:
        for name, msisdn, active_from in await sql.fetch(query):
            if channel := core.revision.catalogue.channels.get(name):
                steam.register.add(channel.client_id, msisdn, active_from)


async def rehearse(steam: SteamSimulator, core: Core, name: str) -> None:
    """Runs the simulator until cancelled, keeping it in step with the catalogue."""

    async def follow() -> None:
        agreed, imported = core.revision.number, None
        while True:
            await asyncio.sleep(0.5)
            with suppress(Unavailable):
                async with core.transaction() as tx:
                    newest = await tx.sql.fetchval(
                        "SELECT max(subscription_id) FROM imported_consents"
                    )
                if newest != imported:  # the operator has had the vendor register them
                    imported = newest
                    await register_subscribers(steam, core)
            if core.revision.number != agreed and name in core.revision.catalogue.gateways:
                agreed = core.revision.number
                agree(steam, core, name)

    await asyncio.gather(steam.network.run_forever(), follow())


def _pricing(catalogue: Catalogue, service: Service) -> Pricing:
    own = service.vat_percent
    vat_percent = None if own is None or own % 1 else int(own)  # Steam knows only whole rates
    return Pricing(service.price_cents, catalogue.tariffs_of(service), vat_percent)


def _shortcode(catalogue: Catalogue, number: str) -> Shortcode:
    """The default is the dearest tariff, so that a reply that forgets to be free shows."""
    ours = catalogue.shortcodes[number]
    keywords = {
        word: _pricing(catalogue, keyword)
        for keyword in catalogue.keywords.values()
        if keyword.shortcode == number and keyword.price_cents
        for word in keyword.words
    }
    default = Pricing(max((ours.price_cents, *ours.tariffs_cents)), ours.tariffs_cents)
    return Shortcode(ours.billing, default, keywords)


def _service(catalogue: Catalogue, channel: Channel) -> PushService:
    greetings = (
        fill(catalogue, channel.welcome or "Welcome. To leave, send STOP to {shortcode}.", channel),
        fill(catalogue, channel.goodbye or "You have left.", channel),
    )
    return PushService(
        _pricing(catalogue, channel),
        channel.shortcode,
        channel.words,
        channel.activation_seconds,
        *(greetings if channel.gateway_greets else ()),
    )
