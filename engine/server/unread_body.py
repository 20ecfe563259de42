"""Refusing a request whose body is still on its way.

The server closes a connection that has an unread body. The caller then gets a reset in place of
our answer, or loses its next request on that connection.
"""

import asyncio
from contextlib import suppress

from litestar.types import ASGIApp, Message, Receive, ReceiveMessage, Scope, Send

_PATIENCE_SECONDS = 1


async def answer_cleanly(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    """Discards what `app` left unread. If that takes too long, the answer says that it closes."""
    headers = dict(scope["headers"])
    has_more = b"transfer-encoding" in headers or headers.get(b"content-length", b"0") != b"0"
    waits_to_be_asked = b"expect" in headers

    async def watched_receive() -> ReceiveMessage:
        nonlocal has_more, waits_to_be_asked
        message = await receive()
        has_more, waits_to_be_asked = bool(message.get("more_body")), False
        return message

    async def careful_send(message: Message) -> None:
        if message["type"] == "http.response.start" and has_more:
            with suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    while has_more and not waits_to_be_asked:
                        await watched_receive()
            if has_more:
                message["headers"] = [*message["headers"], (b"connection", b"close")]
        await send(message)

    await app(scope, watched_receive, careful_send)
