"""Calling a gateway over HTTP, and telling a request that never left from one that may have."""

import asyncio
import re
from contextlib import aclosing
from functools import lru_cache
from typing import Any
from urllib.parse import quote, quote_plus

import httpx
from msgspec import Struct

from engine.errors import flat_phrase
from engine.gateways.adapter import (
    Call,
    Handover,
    NotSent,
    Result,
    Scope,
    Trouble,
    Unknown,
    for_all,
)
from engine.gateways.settings import Gateway
from engine.runtime.outgoing import plain_tls as plain_tls
from engine.runtime.outgoing import proxy_for
from engine.runtime.outgoing import tls as tls
from engine.runtime.transports import transport
from engine.settings import Settings

FORM = "application/x-www-form-urlencoded"
MAX_ANSWER_BYTES = 16 * 1024 * 1024  # a gateway may hand over days of messages at once

# Turned away at the door, before anything could look at the message.
_NOT_LET_IN = (301, 302, 307, 308, 401, 402, 403, 404, 405, 407, 410, 413, 414, 415, 429, 431)


class Answer(Struct, frozen=True):
    status: int
    phrase: str
    body: bytes

    @property
    def may_have_left(self) -> bool:
        return self.status not in _NOT_LET_IN

    @property
    def detail(self) -> str:
        if self.status == 200:
            return flat_phrase("the answer cannot be read")
        return f"{self.status} {self.phrase}".strip()


class NoAnswer(Struct, frozen=True):
    may_have_left: bool
    detail: str
    body: bytes = b""  # as much of an answer as came


def unexplained(call: Call, answer: Answer | NoAnswer) -> Result:
    """When the vendor's own words do not say how it went."""
    outcome = Unknown() if answer.may_have_left else NotSent()
    return for_all(call, outcome, Trouble(Scope.GATEWAY, answer.detail))


def handed_over(answer: Answer | NoAnswer) -> Handover:
    if isinstance(answer, NoAnswer):
        return Handover(answer.body, answer.detail)
    return Handover(answer.body) if answer.status in (200, 204) else Handover(b"", answer.detail)


def quotable(text: str, password: str) -> str:
    """A gateway may quote our request back, with its password and numbers."""
    if len(password) > 3 and len(text) > 3:
        for charset in ("utf-8", "iso-8859-15"):
            raw = password.encode(charset, "replace")
            for secret in (password, raw.decode("latin-1"), quote_plus(raw), quote(raw, "")):
                text = text.replace(secret, "***")
    return re.sub(r"[0-9]{7,}", "***", "".join(filter(str.isprintable, text)))[:200]


class HttpLine:
    def __init__(
        self,
        gateway: Gateway,
        password: str,
        headers: dict[str, str] | None = None,
        settings: Settings | None = None,  # which name the proxy, if there is one
    ):
        self._gateway = gateway
        self._password = password
        # A request on a connection that the server has just closed has an unknown outcome, so
        # idle ones are dropped sooner than servers drop them. Polling and recalling get one each.
        limits = httpx.Limits(max_connections=gateway.connections + 2, keepalive_expiry=3)
        # The client's cookies and redirects are of no use here, and are a fifth of a call's cost.
        self._http = transport(proxy_for(gateway.url, settings) if settings else None, limits)
        self._headers = {"Accept-Encoding": "identity", "User-Agent": "Piippu", **(headers or {})}
        self._url_of = lru_cache(8)(lambda path: httpx.URL(gateway.url.rstrip("/") + path))

    async def close(self) -> None:
        await self._http.aclose()

    async def get(self, path: str) -> Answer | NoAnswer:
        return await self._request("GET", path, None, {})

    async def post(
        self, path: str, content_type: str, body: bytes, **headers: str
    ) -> Answer | NoAnswer:
        return await self._request("POST", path, body, {"Content-Type": content_type, **headers})

    def quotable(self, text: str) -> str:
        return quotable(text, self._password)

    async def _request(
        self, method: str, path: str, body: bytes | None, headers: dict[str, str]
    ) -> Answer | NoAnswer:
        has_left, received = False, bytearray()

        async def trace(event: str, details: Any) -> None:
            nonlocal has_left
            if event.endswith("send_request_headers.started"):
                # CONNECT only asks a proxy for a tunnel.
                has_left = has_left or details["request"].method != b"CONNECT"

        try:
            request = httpx.Request(
                method,
                self._url_of(path),
                content=body,
                headers=self._headers | headers,
                extensions={"trace": trace},
            )
            async with (
                asyncio.timeout(self._gateway.timeout_seconds),
                aclosing(await self._http.handle_async_request(request)) as response,
            ):
                async for chunk in response.aiter_raw():
                    received += chunk
                    if len(received) > MAX_ANSWER_BYTES:
                        detail = flat_phrase(
                            "the answer is over {most} MB", most=MAX_ANSWER_BYTES // 2**20
                        )
                        return NoAnswer(True, detail, bytes(received))
                phrase = self.quotable(response.reason_phrase)
                return Answer(response.status_code, phrase, bytes(received))
        except TimeoutError:
            detail = flat_phrase(
                "no answer in {timeout_seconds:g} s", timeout_seconds=self._gateway.timeout_seconds
            )
        except httpx.ProxyError as error:
            return NoAnswer(False, self.quotable(str(error)))
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            detail = self.quotable(str(error) or type(error).__name__)
        return NoAnswer(has_left, detail, bytes(received))
