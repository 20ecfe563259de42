"""Signed requests, by the Standard Webhooks scheme, to listed hosts only."""

import asyncio
import base64
import hmac
from http.cookiejar import CookieJar, DefaultCookiePolicy

import httpx
from msgspec import Struct

from engine.core import Core
from engine.errors import Refusal, named
from engine.runtime.outgoing import proxy_for
from engine.runtime.transports import transport

MAX_ANSWER_BYTES = 64 * 1024


class Failure(Exception):
    """Says, for the operator, why a call came to nothing."""


class PartnerResponse(Struct, frozen=True):
    status: int
    headers: httpx.Headers
    body: bytes | None  # None: too large


def signing_keys(core: Core, webhook: str | None) -> list[bytes]:
    """Each webhook has its own. None means the one for content servers."""
    return core.settings.signing_keys(webhook) or [core.derived_key(f"signing {webhook or ''}")]


def signing_secret(core: Core, webhook: str | None) -> str:
    if webhook is not None:
        named("webhook", webhook, core.revision.catalogue.webhooks)
    return f"whsec_{base64.b64encode(signing_keys(core, webhook)[0]).decode()}"


def _client(proxy: str | None) -> httpx.AsyncClient:
    return httpx.AsyncClient(
        transport=transport(proxy, httpx.Limits(max_connections=None, keepalive_expiry=3)),
        timeout=None,
        trust_env=False,
        cookies=CookieJar(DefaultCookiePolicy(allowed_domains=[])),
    )


class Caller:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._clients = {proxy: _client(proxy) for proxy in {None, core.settings.proxy or None}}

    async def close(self) -> None:
        for client in self._clients.values():
            await client.aclose()

    async def post(
        self, url: str, request_id: str, body: bytes, seconds: float, webhook: str | None = None
    ) -> PartnerResponse:
        try:
            self._core.settings.check_outbound(url)
            headers = self._headers(request_id, body, webhook)
            client = self._clients[proxy_for(url, self._core.settings)]
            async with (
                asyncio.timeout(seconds),
                client.stream("POST", url, content=body, headers=headers) as response,
            ):
                content = await _read_up_to(response, MAX_ANSWER_BYTES)
                return PartnerResponse(response.status_code, response.headers, content)
        except TimeoutError:
            raise Failure(f"It did not answer in {seconds:g} s.") from None
        except Refusal as refusal:
            raise Failure(str(refusal)) from None
        except httpx.ProxyError as error:
            cause = "".join(filter(str.isprintable, str(error)))[:200]
            raise Failure(f"It could not be reached: {cause}.") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise Failure(f"It could not be reached: {type(error).__name__}.") from None

    def _headers(self, request_id: str, body: bytes, webhook: str | None) -> dict[str, str]:
        timestamp = int(self._core.clock.now().timestamp())
        signed = f"{request_id}.{timestamp}.".encode() + body
        digests = (hmac.digest(key, signed, "sha256") for key in signing_keys(self._core, webhook))
        return {
            "Content-Type": "application/json",
            "Accept-Encoding": "identity",
            "webhook-id": request_id,
            "webhook-timestamp": str(timestamp),
            "webhook-signature": " ".join(f"v1,{base64.b64encode(d).decode()}" for d in digests),
        }


async def _read_up_to(response: httpx.Response, most_bytes: int) -> bytes | None:
    received = bytearray()
    async for chunk in response.aiter_raw():
        received += chunk
        if len(received) > most_bytes:
            return None
    return bytes(received)
