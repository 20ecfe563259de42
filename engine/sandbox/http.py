"""A small HTTP server for simulators, which must be able to misbehave as no framework would."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from enum import Enum, auto
from http import HTTPStatus
from ssl import SSLContext

import h11
from msgspec import Struct

from engine.errors import Refusal

_MAX_BYTES = 4 * 1024 * 1024


class Request(Struct, frozen=True):
    method: str
    path: str
    query: bytes
    headers: dict[str, str]  # names in lower case
    body: bytes
    connection: int  # which one it came on, counted from 1


class Response(Struct, frozen=True):
    status: int
    body: bytes = b""
    content_type: str = "text/plain;charset=UTF-8"
    phrase: str = ""
    headers: tuple[tuple[str, str], ...] = ()


class Silence(Enum):
    HANG = auto()
    CLOSE = auto()


Handler = Callable[[Request], Awaitable[Response | Silence]]
Connected = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


@asynccontextmanager
async def accepting(
    connected: Connected, port: int = 0, tls: SSLContext | None = None
) -> AsyncIterator[int]:
    """Yields the port, which is on loopback. Leaving ends every connection."""
    tasks: set[asyncio.Task[None]] = set()

    async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                await connected(reader, writer)
        finally:
            writer.close()

    def start(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        tasks.add(task := asyncio.create_task(attend(reader, writer)))
        task.add_done_callback(tasks.discard)

    try:
        server = await asyncio.start_server(start, "127.0.0.1", port, ssl=tls)
    except OSError:
        raise Refusal(f"The simulator cannot listen on port {port}. Is it in use?") from None
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@asynccontextmanager
async def listening(
    handle: Handler, port: int = 0, tls: SSLContext | None = None
) -> AsyncIterator[str]:
    """Yields the server's URL."""
    count = 0

    async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        nonlocal count
        count += 1
        with suppress(h11.ProtocolError):
            await _converse(handle, reader, writer, count)

    async with accepting(connected, port, tls) as bound:
        yield f"http{'s' if tls else ''}://127.0.0.1:{bound}"


async def _converse(
    handle: Handler, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, number: int
) -> None:
    peer = h11.Connection(h11.SERVER)
    while request := await _read(peer, reader, number):
        response = await handle(request)
        if isinstance(response, Silence):
            while response is Silence.HANG and await reader.read(65536):
                pass
            return
        phrase = response.phrase or HTTPStatus(response.status).phrase
        headers = [
            ("Content-Type", response.content_type),
            ("Content-Length", str(len(response.body))),
            *response.headers,
        ]
        reason = phrase.encode("ascii", "replace")
        head = h11.Response(status_code=response.status, headers=headers, reason=reason)
        events = (head, h11.Data(response.body), h11.EndOfMessage())
        writer.write(b"".join(peer.send(event) or b"" for event in events))
        await writer.drain()
        peer.start_next_cycle()


async def _read(peer: h11.Connection, reader: asyncio.StreamReader, number: int) -> Request | None:
    head, body = None, b""
    while len(body) <= _MAX_BYTES:
        match peer.next_event():
            case h11.NEED_DATA:
                peer.receive_data(await reader.read(65536))
            case h11.Request() as event:
                head = event
            case h11.Data() as event:
                body += event.data
            case h11.EndOfMessage() if head:
                path, _, query = head.target.partition(b"?")
                headers = {name.decode(): value.decode("latin-1") for name, value in head.headers}
                return Request(head.method.decode(), path.decode(), query, headers, body, number)
            case _:
                break
    return None
