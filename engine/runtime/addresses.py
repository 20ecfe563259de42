"""Where a request comes from."""

import ipaddress
from functools import lru_cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # every command imports this, and few need the framework
    from litestar.types import Scope


def client_address(scope: "Scope", trusted_proxies: tuple[str, ...]) -> str:
    """X-Forwarded-For is read from the right, and only as far as our own proxies wrote it."""
    address = scope["client"][0] if scope["client"] else ""
    if trusted_proxies:
        values = (value for name, value in scope["headers"] if name == b"x-forwarded-for")
        hops = b",".join(values).decode("latin-1").replace(" ", "").split(",")
        while hops and hops[-1] and is_within(address, trusted_proxies):
            address = hops.pop()[:45]
    return address


@lru_cache(maxsize=1024)
def is_within(host: str, networks: tuple[str, ...]) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return any(address in ipaddress.ip_network(network) for network in networks)


def first_address(scope: "Scope") -> str:
    """Gives where a request says that it began. Anyone can forge that, so it must open nothing."""
    for name, value in scope["headers"]:
        if name in (b"x-forwarded-for", b"x-real-ip", b"forwarded"):
            return value.partition(b",")[0].strip()[:45].decode("latin-1")
    return scope["client"][0] if scope["client"] else ""
