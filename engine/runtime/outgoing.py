"""How our calls leave this machine: which authorities we trust, and which proxy a URL goes through.

These are plain values, an `ssl.SSLContext` and a proxy's URL, which any HTTP client can take.
"""

import os
import ssl
from functools import cache
from urllib.parse import urlsplit
from urllib.request import proxy_bypass_environment  # type: ignore[attr-defined]

import certifi
import structlog

from engine.errors import Refusal
from engine.runtime.addresses import is_within
from engine.settings import Settings

NOT_PROXIED = "SMPP, UCP, e-mail and the database never go through it."

_log = structlog.get_logger()


@cache
def tls() -> ssl.SSLContext:
    """Gives the context for HTTPS. Loading the certificates is slow, so all clients share it."""
    return new_tls()


@cache
def plain_tls() -> ssl.SSLContext:
    """Gives the context for other protocols: a client makes the one that it uses announce HTTP."""
    return new_tls()


def new_tls() -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=certifi.where())
    add_own_authorities(context)
    return context


def add_own_authorities(context: ssl.SSLContext) -> None:
    """Adds those in SSL_CERT_FILE and SSL_CERT_DIR to the ones that the context already trusts."""
    if file := os.environ.get("SSL_CERT_FILE"):
        try:
            context.load_verify_locations(cafile=file)
        except OSError as error:
            cause = "It holds none" if isinstance(error, ssl.SSLError) else error.strerror
            raise Refusal(
                f"SSL_CERT_FILE must name a PEM file of certificates, and names {file}: {cause}."
            ) from None
    for folder in filter(None, os.environ.get("SSL_CERT_DIR", "").split(os.pathsep)):
        context.load_verify_locations(capath=folder)


def proxy_for(url: str, settings: Settings) -> str | None:
    """Gives the proxy's URL, which may hold a password, or None if the call goes directly."""
    if not settings.proxy:
        return None
    address = urlsplit(url)
    host, port = address.hostname or "", address.port or (443 if address.scheme == "https" else 80)
    named = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    is_exempt = is_within(host, settings.no_proxy_networks) or any(
        proxy_bypass_environment(named, {"no": each}) for each in settings.no_proxy_hosts
    )
    return None if is_exempt else settings.proxy


def without_login(proxy: str) -> str:
    address = urlsplit(proxy)
    return f"{address.scheme}://{address.netloc.rpartition('@')[2]}"


def unused_proxy_variables(settings: Settings) -> str | None:
    """Says that the usual variables are set, if their owner may be counting on them."""
    if settings.proxy or not settings.usual_proxy_variables:
        return None
    return (
        f"Piippu does not use {' or '.join(settings.usual_proxy_variables)}, so its calls go "
        "directly. To use a proxy, set PIIPPU_PROXY."
    )


def check_at_start(settings: Settings) -> None:
    """Refuses an SSL_CERT_FILE that cannot be used, and logs which way our calls will go."""
    tls()
    if settings.proxy:
        _log.info("using_proxy", proxy=without_login(settings.proxy), note=NOT_PROXIED)
    elif unused := unused_proxy_variables(settings):
        _log.warning("proxy_not_used", advice=unused)
