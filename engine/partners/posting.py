"""One request to a partner's server. It uses aiohttp, since httpx's pool slows as it grows.

It follows no redirect, keeps no cookie, unpacks nothing, and reads only so much of an answer.
"""

from collections.abc import Mapping
from functools import lru_cache

import aiohttp
from yarl import URL

from engine.errors import flat_phrase
from engine.partners.responses import MAX_ANSWER_BYTES, Failure, PartnerResponse
from engine.runtime.outgoing import tls

_IDLE_SECONDS = 3  # under any common server's, so that we never write to one that it is closing
_LONGEST_HEADER = 64 * 1024


class Poster:
    def __init__(self) -> None:
        self._session: aiohttp.ClientSession | None = None

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    async def call(
        self, url: str, body: bytes | None, headers: Mapping[str, str], proxy: str | None
    ) -> PartnerResponse:
        """Without a body it is a GET, whose address is seldom the same twice."""
        self._session = self._session or _new_session()
        try:
            address = URL(url, encoded=True) if body is None else _as_written(url)
            async with self._session.request(
                "GET" if body is None else "POST",
                address,
                data=body,
                headers=headers,
                proxy=proxy,
                allow_redirects=False,
            ) as response:
                if proxy and response.status == 407:
                    raise _refused_by_proxy(407)
                return PartnerResponse(response.status, response.headers, await _body_of(response))
        except aiohttp.ClientHttpProxyError as error:
            raise _refused_by_proxy(error.status) from None
        except aiohttp.ClientProxyConnectionError:
            raise Failure(
                flat_phrase("It could not be reached: no connection to the proxy.")
            ) from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise Failure(
                flat_phrase("It could not be reached: {name}.", name=type(error).__name__)
            ) from None


def _new_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=_IDLE_SECONDS, ssl=tls()),
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(total=None),  # the caller has its own
        auto_decompress=False,
        max_field_size=_LONGEST_HEADER,
    )


@lru_cache(maxsize=256)
def _as_written(url: str) -> URL:
    return URL(url, encoded=True)


def _refused_by_proxy(status: int) -> Failure:
    return Failure(
        flat_phrase(
            "It could not be reached: the proxy refused to connect: {status}.", status=status
        )
    )


async def _body_of(response: aiohttp.ClientResponse) -> bytes | None:
    """None if it is too large."""
    body = b""
    while chunk := await response.content.readany():
        body += chunk
        if len(body) > MAX_ANSWER_BYTES:
            return None
    return body
