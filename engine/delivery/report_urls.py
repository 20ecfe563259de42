"""Whether a gateway is told where to send a message's delivery report.

The URL that we give overrides the default that was agreed with the vendor. So one that the gateway
cannot reach loses the report, and with it the revenue. Without `PIIPPU_PUBLIC_URL` we know only the
address that we listen on, and that is given to nobody but a gateway on this machine. Any other gets
no URL, and a flag says so. Its reports then come to the default, and are matched by their ids.
"""

from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from urllib.parse import urlsplit
from weakref import WeakKeyDictionary

from engine.core import Core
from engine.errors import Unavailable, flat_phrase
from engine.gateways.settings import Gateway
from engine.records import flag_store, flags
from engine.runtime.addresses import is_within
from engine.settings import Settings

_THIS_MACHINE = ("127.0.0.0/8", "::1/128", "0.0.0.0/32", "::/128")
_FLAG_AGAIN_AFTER = timedelta(minutes=10)
_DETAIL = flat_phrase(
    "PIIPPU_PUBLIC_URL is not set to an address that the gateway can reach, so our "
    "messages name no URL for their delivery reports. Those come only if the "
    "vendor has a default URL for them. Set the variable, and restart the nodes."
)

# When each node last flagged each gateway, so that a callback seldom waits for that.
_flagged_at: WeakKeyDictionary[Core, dict[str, datetime]] = WeakKeyDictionary()


def is_public(settings: Settings) -> bool:
    """Whether we have been given a URL that works from other machines."""
    is_given = bool(settings.public_url) and not settings.is_public_url_assumed
    return is_given and not _is_loopback(_host_of(settings.public_url))


def is_here(settings: Settings, host: str) -> bool:
    """Whether that host is this machine, from which even a URL that is not public works."""
    url = settings.public_url
    return bool(url) and (_is_loopback(host) or host == _host_of(url))


def can_report(settings: Settings, gateway: Gateway) -> bool:
    """Whether the gateway that we call could reach the report URL that we would give it."""
    return is_public(settings) or is_here(settings, _host_of(gateway.url))


async def flag(core: Core, gateway: str) -> None:
    """Says that the gateway is given no URL. The caller goes on, even without the database."""
    now, flagged_at = core.clock.now(), _flagged_at.setdefault(core, {})
    if gateway not in flagged_at or now >= flagged_at[gateway] + _FLAG_AGAIN_AFTER:
        flagged_at[gateway] = now
        with suppress(Unavailable):
            await _set_flag(core, gateway, _DETAIL)


async def review(core: Core, name: str, gateway: Gateway) -> None:
    """Raises or resolves the flag, when a node starts to work with a gateway."""
    if is_public(core.settings):
        await _set_flag(core, name, None)
    elif not can_report(core.settings, gateway):
        await _set_flag(core, name, _DETAIL)


async def _set_flag(core: Core, gateway: str, detail: str | None) -> None:
    async with core.transaction() as tx:
        await flag_store.set_on_gateway(tx.sql, flags.Kind.NO_REPORT_URL, gateway, detail, tx.now)


@lru_cache(maxsize=64)
def _host_of(url: str) -> str:
    return urlsplit(url).hostname or ""


def _is_loopback(host: str) -> bool:
    return host == "localhost" or is_within(host, _THIS_MACHINE)
