"""Calling a gateway over HTTP, and telling a request that never left from one that may have."""

import asyncio
import ssl
from functools import cache
from typing import Any
from urllib.parse import quote, quote_plus

import httpx
from msgspec import Struct

from engine.gateways.settings import Gateway

MAX_ANSWER_BYTES = 256 * 1024


class Answer(Struct, frozen=True):
    status: int
    phrase: str
    body: bytes


class NoAnswer(Struct, frozen=True):
    may_have_left: bool
    detail: str


@cache
def tls() -> ssl.SSLContext:
    """Loading the certificates is slow, so all clients share them."""
    return httpx.create_ssl_context()


async def read_up_to(response: httpx.Response, most_bytes: int) -> bytes | None:
    received = bytearray()
    async for chunk in response.aiter_raw():
        received += chunk
        if len(received) > most_bytes:
            return None
    return bytes(received)


class HttpLine:
    def __init__(self, gateway: Gateway, password: str) -> None:
        self._gateway = gateway
        self._password = password
        # A request on a connection that the server has just closed has an unknown outcome, so
        # idle ones are dropped sooner than servers drop them.
        limits = httpx.Limits(max_connections=gateway.connections, keepalive_expiry=3)
        self._http = httpx.AsyncClient(limits=limits, timeout=None, trust_env=False, verify=tls())

    async def close(self) -> None:
        await self._http.aclose()

    async def post(self, path: str, content_type: str, body: bytes) -> Answer | NoAnswer:
        has_left = False

        async def trace(event: str, _: Any) -> None:
            nonlocal has_left
            has_left = has_left or event.endswith("send_request_headers.started")

        try:
            async with (
                asyncio.timeout(self._gateway.timeout_seconds),
                self._http.stream(
                    "POST",
                    self._gateway.url.rstrip("/") + path,
                    content=body,
                    headers={"Content-Type": content_type, "Accept-Encoding": "identity"},
                    extensions={"trace": trace},
                ) as response,
            ):
                received = await read_up_to(response, MAX_ANSWER_BYTES)
                if received is None:
                    return NoAnswer(True, f"the answer is over {MAX_ANSWER_BYTES} bytes")
                return Answer(
                    response.status_code, self._quotable(response.reason_phrase), received
                )
        except TimeoutError:
            return NoAnswer(has_left, f"no answer in {self._gateway.timeout_seconds:g} s")
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            return NoAnswer(has_left, self._quotable(str(error) or type(error).__name__))

    def _quotable(self, text: str) -> str:
        """A gateway may quote our request back."""
        for secret in (self._password, quote_plus(self._password), quote(self._password, "")):
            text = text.replace(secret, "***") if len(secret) > 3 else text
        return "".join(filter(str.isprintable, text))[:200]
