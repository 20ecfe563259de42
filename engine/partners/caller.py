"""Requests to listed hosts only. A POST is signed by the Standard Webhooks scheme."""

import asyncio
import base64
import hmac
from collections.abc import Callable
from functools import partial

from engine.core import Core
from engine.errors import Refusal, flat_phrase, named
from engine.partners.responses import Failure, PartnerResponse
from engine.runtime.outgoing import proxy_for


def signing_keys(core: Core, webhook: str | None) -> list[bytes]:
    """Each webhook has its own. None means the one for content servers."""
    return core.settings.signing_keys(webhook) or [core.derived_key(f"signing {webhook or ''}")]


def signing_secret(core: Core, webhook: str | None) -> str:
    if webhook is not None:
        named("webhook", webhook, core.revision.catalogue.webhooks)
    return f"whsec_{base64.b64encode(signing_keys(core, webhook)[0]).decode()}"


class Caller:
    def __init__(self, core: Core) -> None:
        from engine.partners.posting import Poster  # slow to import, and only a node needs it

        self._core = core
        self._poster = Poster()

    async def close(self) -> None:
        await self._poster.close()

    async def post(
        self, url: str, request_id: str, body: bytes, seconds: float, webhook: str | None = None
    ) -> PartnerResponse:
        return await self._call(
            url, body, partial(self._headers, request_id, body, webhook), seconds
        )

    async def get(self, url: str, seconds: float) -> PartnerResponse:
        return await self._call(url, None, lambda: {"Accept-Encoding": "identity"}, seconds)

    def check_address(self, url: str) -> None:
        self._core.settings.check_outbound(url)

    async def _call(
        self, url: str, body: bytes | None, headers: Callable[[], dict[str, str]], seconds: float
    ) -> PartnerResponse:
        try:
            self.check_address(url)
            proxy = proxy_for(url, self._core.settings)
            async with asyncio.timeout(seconds):
                return await self._poster.call(url, body, headers(), proxy)
        except TimeoutError:
            raise Failure(
                flat_phrase("It did not answer in {seconds:g} s.", seconds=seconds)
            ) from None
        except Refusal as refusal:
            raise Failure(str(refusal)) from None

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
