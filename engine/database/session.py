"""A node's one long-lived connection: it hears NOTIFY, holds the right to send, and keeps watch."""

import asyncio
import time
from collections.abc import Callable, Collection, Mapping

from engine.database import locks
from engine.database.hosts import hosts_of
from engine.database.pool import Sql, check_writable, connect_to_write, losing_as_unavailable
from engine.database.sql import SERVER_GONE
from engine.database.target import Host

_FROZEN_SECONDS, _IDLE_SECONDS = 10, 15
_RENEW_SECONDS = 10

# PostgreSQL ends a transaction whose client falls silent between statements, but waits for ever
# for one that does so in the middle of a statement, and meanwhile its subscribers stay locked.
_EVICT_FROZEN = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity a
    WHERE datname = current_database() AND usename = current_user AND state = 'active'
        AND wait_event IN ('ClientRead', 'ClientWrite') AND query NOT LIKE 'COPY %'
        AND query_start < now() - $1 * interval '1 second'
        AND EXISTS (SELECT FROM pg_locks WHERE pid = a.pid AND locktype = 'advisory'
                    AND (classid, objid) = ({locks.CATALOGUE}) AND mode = 'ShareLock')
"""


class Session:
    def __init__(self, url: str, listeners: Mapping[str, Callable[[], None]]) -> None:
        self._url = url
        self._listeners = listeners
        self._hosts = hosts_of(url)
        self._sql: Sql | None = None
        self._host: Host | None = None
        self._held: set[str] = set()
        self._renewed_at = 0.0

    def holds(self, gateway: str) -> bool:
        """Cut off without a word, we cannot hear that the server has ended the session."""
        is_fresh = time.monotonic() - self._renewed_at < _IDLE_SECONDS
        return (
            gateway in self._held and is_fresh and not (self._sql is None or self._sql.is_closed())
        )

    async def renew(self, gateways: Collection[str]) -> None:
        """Reconnects if need be, and takes each gateway that no other node sends through.

        That keeps a gateway's `connections` true across nodes. No promise rests on it: each
        message is claimed under a row lock.
        """
        asked_at = time.monotonic()
        try:
            with losing_as_unavailable():
                sql = await self._connection()
                async with asyncio.timeout(_RENEW_SECONDS):
                    await check_writable(sql)  # locks on a former primary keep nobody out
                    await sql.execute(_EVICT_FROZEN, _FROZEN_SECONDS)
                    for name in self._held - set(gateways):
                        self._held.remove(name)
                        unlock = f"SELECT pg_advisory_unlock({locks.SENDER_CLASS}, hashtext($1))"
                        await sql.execute(unlock, name)
                    rows = await sql.fetch(
                        "SELECT name FROM unnest($1::text[]) AS name "
                        f"WHERE pg_try_advisory_lock({locks.SENDER_CLASS}, hashtext(name))",
                        [name for name in gateways if name not in self._held],
                    )
        except BaseException as error:
            if isinstance(error.__cause__, SERVER_GONE):  # we ask every second, so we know first
                self._hosts.distrust()
            self.close()
            raise
        self._held.update(row["name"] for row in rows)
        self._renewed_at = asked_at

    async def _connection(self) -> Sql:
        has_moved = self._hosts.current not in (None, self._host)
        if self._sql is None or self._sql.is_closed() or has_moved:
            self.close()
            # A frozen node stops renewing, and so loses its gateways to another.
            opened = await connect_to_write(self._url, idle_session_timeout=f"{_IDLE_SECONDS}s")
            self._sql, self._host = opened.sql, opened.host
            async with asyncio.timeout(_RENEW_SECONDS):
                for topic, listener in self._listeners.items():
                    await self._sql.add_listener(topic, _without_arguments(listener))
        return self._sql

    def close(self) -> None:
        self._held.clear()
        if self._sql:
            self._sql.terminate()
            self._sql = None


def _without_arguments(listener: Callable[[], None]) -> Callable[..., None]:
    return lambda *_: listener()
