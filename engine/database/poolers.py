"""Telling a pooler that gives each client a session of its own from one that shares sessions.

We keep things in a session: its settings (`synchronous_commit` among them), prepared statements,
LISTEN and the locks on gateways. A pooler in transaction or statement mode would run our next
statement in some other session, and says nothing of it to its clients.

So we look. Two connections of ours ask, in turns, which server process they have. If the first's
ever changes, or the second gets the same one, sessions are shared. The questions are sent as plain
text, because a prepared statement would be left behind in a session that others use.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from engine.database.sql import LOST, Sql
from engine.errors import Refusal

_TURNS = 3
_QUEUE_SECONDS = 0.5

# Finds a row if the process is the one that greeted us. A pooler makes up its own number. The
# server's defaults are still in force, and on a standby `serializable` would be an error.
_IS_DIRECT = """
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = 0;
    SELECT WHERE pg_backend_pid() = {}
"""

# Names the process, even among several servers.
_PROCESS = "SELECT pg_backend_pid(), extract(epoch FROM pg_postmaster_start_time())"

# What the session's last client may have left, if the pooler does not clear it.
_CLEAR = "DEALLOCATE ALL; UNLISTEN *; SELECT pg_advisory_unlock_all()"


def shared_sessions() -> Refusal:
    return Refusal(
        "The database is behind a pooler in transaction or statement mode, where Piippu's locks "
        "and settings would not hold. Use session mode (pool_mode = session in PgBouncer), or "
        "connect to PostgreSQL directly."
    )


async def check_own_session(sql: Sql, connect_again: Callable[[], Awaitable[Sql]]) -> None:
    """Raises Refusal if a pooler shares this connection's session with other clients."""
    if await sql.execute(_IS_DIRECT.format(sql.get_server_pid())) == "SELECT 1":
        return
    if await _is_shared(sql, await connect_again()):
        raise shared_sessions()
    await sql.execute(_CLEAR)


async def _is_shared(first: Sql, second: Sql) -> bool:
    """Asks in turns, and closes the second connection."""
    asking: asyncio.Task[bytes] | None = None
    try:
        own = await _process_of(first)
        for _ in range(_TURNS):
            asking = asyncio.create_task(_process_of(second))
            await asyncio.wait([asking], timeout=_QUEUE_SECONDS)
            if {await _process_of(first), await _process_of(first)} != {own}:
                return True
            if not asking.done():
                # The pooler has no session to spare, yet the first did not have to queue.
                return False
            if asking.result() == own:
                return True
        return False
    finally:
        second.terminate()
        if asking:
            with suppress(*LOST):
                await asking


async def _process_of(sql: Sql) -> bytes:
    answer = bytearray()

    async def take(chunk: bytes) -> None:
        answer.extend(chunk)

    await sql.copy_from_query(_PROCESS, output=take)  # the driver's one way to read plain text
    return bytes(answer)
