"""httpx's side of `outgoing.py`: a transport that goes directly, or through the proxy."""

from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import cast

import httpx

from engine.errors import flat_phrase
from engine.runtime.outgoing import tls


def transport(proxy: str | None, limits: httpx.Limits) -> httpx.AsyncBaseTransport:
    """Makes a transport. It raises `httpx.ProxyError` only if the request has gone no further."""
    new = partial(httpx.AsyncHTTPTransport, limits=limits, trust_env=False, verify=tls())
    if proxy is None:
        return new()
    to_proxy = tls() if proxy.startswith("https:") else None
    return _Proxied(partial(new, proxy=httpx.Proxy(proxy, ssl_context=to_proxy)))


class _Proxied(httpx.AsyncBaseTransport):
    """Gives each request under way a pool of its own, and throws the pool away if it fails.

    httpcore never frees the place of a tunnel in which TLS failed. In a shared pool, a few such
    failures would block every later call.
    """

    def __init__(self, new_pool: Callable[[], httpx.AsyncHTTPTransport]) -> None:
        self._new_pool = new_pool
        self._idle: list[httpx.AsyncHTTPTransport] = []

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        pool = self._idle.pop() if self._idle else self._new_pool()
        try:
            response = await pool.handle_async_request(request)
            if response.status_code == 407 and request.url.scheme == "http":  # it has no tunnel
                raise httpx.ProxyError("407 Proxy Authentication Required")
        except BaseException as error:
            await pool.aclose()
            if isinstance(error, httpx.ProxyError):
                raise httpx.ProxyError(
                    flat_phrase("the proxy refused to connect: {error}", error=error)
                ) from None
            if isinstance(error, httpx.ConnectError):
                raise httpx.ProxyError(
                    flat_phrase("no connection through the proxy: {error}", error=error)
                ) from None
            raise
        body = cast(httpx.AsyncByteStream, response.stream)
        response.stream = _Body(body, when_closed=partial(self._idle.append, pool))
        return response

    async def aclose(self) -> None:
        while self._idle:
            await self._idle.pop().aclose()


class _Body(httpx.AsyncByteStream):
    def __init__(self, body: httpx.AsyncByteStream, when_closed: Callable[[], None]) -> None:
        self._body = body
        self._when_closed = when_closed

    def __aiter__(self) -> AsyncIterator[bytes]:
        return aiter(self._body)

    async def aclose(self) -> None:
        await self._body.aclose()
        self._when_closed()
