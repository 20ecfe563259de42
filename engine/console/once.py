"""A form that is sent twice acts once.

Each showing of a form has a random key. That key and all that was filled in make the form's
fingerprint, so a form that was brought back and filled in differently is a new one. The first
request to store the fingerprint acts, and stores its answer. Any other, on whichever node, waits
for that answer and gives it too.

A form that was refused, or that only showed something, is forgotten, and can be sent again. One
that broke off may or may not have acted, so it is never repeated: its sender is told to look.

An answer may hold a new token or a phone number. It is sealed with the fingerprint, which is not
stored.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import timedelta

import msgspec
from litestar import Response
from litestar.datastructures import Cookie
from msgspec import Struct

from engine.core import Core
from engine.errors import Conflict, Refusal, Unavailable, phrase
from engine.staff import audit, sealing

REMEMBERED_FOR = timedelta(days=7)
_PATIENCE_SECONDS = 25
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.02, 0.5
_BROKE_OFF = b""

# Gives a row only to the first, or to one that comes when the first, before $3, is forgotten.
_CLAIM = """
    INSERT INTO sent_forms AS f VALUES ($1, $2) ON CONFLICT (digest) DO UPDATE
    SET sent_at = $2, answer = NULL WHERE f.sent_at < $3 RETURNING true
"""
_ANSWER = "SELECT answer FROM sent_forms WHERE digest = $1"
_KEEP = "UPDATE sent_forms SET answer = $2 WHERE digest = $1"
_FORGET = "DELETE FROM sent_forms WHERE digest = $1"

Act = Callable[[], Awaitable[Response[str]]]
_under_way: set[asyncio.Task[Response[str]]] = set()


class _Answer(Struct, frozen=True):
    status: int | None
    headers: dict[str, str]
    cookies: list[Cookie]
    text: str


async def once(
    core: Core, fingerprint: bytes, act: Act, remembered_for: timedelta = REMEMBERED_FOR
) -> Response[str]:
    """A browser hangs up on the first request of a double click, which must not stop it."""
    task = asyncio.create_task(_act_or_wait(core, fingerprint, act, remembered_for))
    _under_way.add(task)
    task.add_done_callback(_under_way.discard)
    return await asyncio.shield(task)


async def was_sent(core: Core, fingerprint: bytes) -> bool:
    async with core.database.connection() as sql:
        return await sql.fetchrow(_ANSWER, sealing.label(fingerprint)) is not None


async def _act_or_wait(
    core: Core, fingerprint: bytes, act: Act, remembered_for: timedelta
) -> Response[str]:
    digest, waited, pause = sealing.label(fingerprint), 0.0, _FIRST_PAUSE_SECONDS
    while waited < _PATIENCE_SECONDS:
        now = core.clock.now()
        async with core.database.connection() as sql:
            is_first = await sql.fetchval(_CLAIM, digest, now, now - remembered_for)
            sealed = None if is_first else await sql.fetchval(_ANSWER, digest)
        if is_first:
            return await _act(core, fingerprint, act)
        if sealed == _BROKE_OFF:
            break
        if sealed:
            return _unpacked(sealing.unseal(fingerprint, sealed))
        await asyncio.sleep(pause)
        waited, pause = waited + pause, min(2 * pause, _LONGEST_PAUSE_SECONDS)
    raise Conflict(
        phrase(
            "This form was sent before, and it is not known yet how that ended. "
            "See whether it took effect before you send it again."
        )
    )


async def _act(core: Core, fingerprint: bytes, act: Act) -> Response[str]:
    digest = sealing.label(fingerprint)
    try:
        with audit.watching() as changes:
            response = await act()
    except Refusal:
        await _note(core, _FORGET, digest)
        raise
    except Exception:
        await _note(core, _KEEP, digest, _BROKE_OFF)
        raise
    if changes or response.headers.keys() & {"Location", "HX-Redirect"}:
        await _note(core, _KEEP, digest, sealing.seal(fingerprint, _packed(response)))
    else:
        await _note(core, _FORGET, digest)
    return response


async def _note(core: Core, statement: str, *values: bytes) -> None:
    """If this fails the form stays claimed, which is safe, and its sender is still answered."""
    with suppress(Unavailable):
        async with core.database.connection() as sql:
            await sql.execute(statement, *values)


def _packed(response: Response[str]) -> bytes:
    return msgspec.msgpack.encode(
        _Answer(response.status_code, response.headers, response.cookies, response.content)
    )


def _unpacked(packed: bytes) -> Response[str]:
    answer = msgspec.msgpack.decode(packed, type=_Answer)
    return Response(
        answer.text,
        status_code=answer.status,
        headers=answer.headers,
        cookies=answer.cookies,
        media_type="text/html",
    )
