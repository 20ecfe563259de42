"""Connections and transactions. Losing the database always shows as Unavailable."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Self, TypeVar, cast

import asyncpg
from asyncpg.pool import PoolConnectionProxy

from engine.database.connecting import Opened
from engine.database.disk import Disk, as_disk_full, disk_of
from engine.database.hosts import Hosts, hosts_of
from engine.database.sql import LOST, SERVER_GONE
from engine.database.sql import Sql as Sql
from engine.database.target import target_of
from engine.errors import DiskFull, Refusal, Unavailable

_Item = TypeVar("_Item")

_CLOSE_SECONDS = 5
_ACQUIRE_SECONDS = 10
_TRANSACTION_SECONDS = 20

# Every connection gets these, whatever the server's defaults are and whatever the URL says.
_ALWAYS = {
    "application_name": "piippu",  # by which a backup sees that a node is running
    "synchronous_commit": "on",  # we acknowledge only what is safe
    # Having waited for a lock, a statement must see what the lock's holder committed.
    "default_transaction_isolation": "read committed",
    # What our statements mean, and how values are spelled.
    "client_encoding": "UTF8",
    "timezone": "UTC",
    "datestyle": "ISO, YMD",
    "intervalstyle": "postgres",
    "bytea_output": "hex",
    "extra_float_digits": "3",
    "standard_conforming_strings": "on",
    "array_nulls": "on",
    "transform_null_equals": "off",
    "quote_all_identifiers": "off",
    "exit_on_error": "off",
}

_POOLED = _ALWAYS | {
    "idle_in_transaction_session_timeout": "10s",  # a frozen node must let go of its locks
    # Everyday statements all have an index. Plan each once, and never from an empty table's
    # statistics; `Database.patient` gives the planner its freedom back.
    "plan_cache_mode": "force_generic_plan",
    "enable_seqscan": "off",
    "enable_mergejoin": "off",
    "enable_hashjoin": "off",
    "enable_indexscan": "on",
    "enable_indexonlyscan": "on",
    "enable_bitmapscan": "on",
    "enable_nestloop": "on",
    "jit": "off",
}

_PATIENT = """
    SET LOCAL plan_cache_mode = force_custom_plan;
    SET LOCAL enable_seqscan = on; SET LOCAL enable_mergejoin = on; SET LOCAL enable_hashjoin = on;
    SET LOCAL work_mem = '64MB'; SET LOCAL DateStyle = ISO;
    SET LOCAL idle_in_transaction_session_timeout = '10min'
"""


@contextmanager
def losing_as_unavailable() -> Iterator[None]:
    try:
        yield
    except asyncpg.ReadOnlySQLTransactionError as error:
        raise Unavailable(f"The database is read-only: {error}") from error
    except (*LOST, asyncpg.InternalServerError) as error:
        if full := as_disk_full(error):
            raise full from error
        if not isinstance(error, LOST):
            raise
        cause = str(error) or "it did not answer in time"
        raise Unavailable(f"The database cannot be reached: {cause}") from error


async def connect(url: str, **session: str) -> Sql:
    """Opens a connection outside the pool: to the primary, or failing that to a standby."""
    settings = _with_ours(session)
    return (await hosts_of(url).open(target_of(url), settings, settles_for_less=True)).sql


async def connect_to_write(url: str, **session: str) -> Opened:
    """Opens a connection outside the pool, and does not settle for a read-only server."""
    return await hosts_of(url).open(target_of(url), _with_ours(session), settles_for_less=False)


def _with_ours(session: Mapping[str, str]) -> dict[str, str]:
    return _ALWAYS | {name.lower(): value for name, value in session.items()}


def unused_parameters(url: str) -> list[str]:
    """Gives a sentence on each thing that the URL asks for in vain."""
    target = target_of(url)
    return [
        *target.unused,
        *(
            f"{given.label} is not used: Piippu sets it to {_POOLED[name]}."
            for name, given in target.settings.items()
            if name in _POOLED
            and given.value.lower() not in (_POOLED[name].lower(), "remote_apply")
        ),
    ]


async def check_writable(sql: Sql) -> None:
    """Fails as a write would, if the server has become read-only since we connected."""
    if await sql.fetchval("SHOW transaction_read_only") == "on":
        raise asyncpg.ReadOnlySQLTransactionError("it takes no writes.")


async def _no_reset(_: Sql) -> None:
    """We leave no session state behind, and asyncpg's own reset costs a round trip."""


class Database:
    def __init__(
        self,
        pool: "asyncpg.Pool[asyncpg.Record]",
        hosts: Hosts | None = None,
        disk: Disk | None = None,
        acquire_seconds: float = _ACQUIRE_SECONDS,
    ) -> None:
        self.disk = disk or Disk(None)
        self._pool = pool
        self._hosts = hosts or Hosts()
        self._era = self._hosts.era
        self._acquire_seconds = acquire_seconds
        self._releases: set[asyncio.Task[None]] = set()
        self._long_reads = asyncio.Semaphore(3)  # they must leave connections for the senders

    @classmethod
    async def open(cls, url: str, size: int) -> Self:
        target, hosts = target_of(url), hosts_of(url)
        disk = disk_of(url, target.data_folder)

        async def new_connection(*_: object, **__: object) -> Sql:
            try:
                opened = await hosts.open(
                    target,
                    _POOLED,
                    # With several hosts, a standby would only keep us from finding the primary.
                    settles_for_less=len(target.hosts) == 1,
                    statement_cache_size=500,
                    max_cached_statement_lifetime=0,
                )
            except DiskFull:
                disk.note_trial(has_room=False)
                raise
            except Refusal as refusal:
                if hosts.current is None:
                    raise
                # It has worked before, so we may be serving. A gateway would take a refusal for
                # a fault in its request, and would not try again.
                raise Unavailable(str(refusal)) from None
            return opened.sql

        pool = await asyncpg.create_pool(
            min_size=0, max_size=size, connect=new_connection, reset=_no_reset
        )
        acquire_seconds = max(_ACQUIRE_SECONDS, 2 * target.connect_seconds)
        return cls(pool, hosts, disk, acquire_seconds)

    async def close(self) -> None:
        try:
            await asyncio.wait_for(self._pool.close(), _CLOSE_SECONDS)
        except TimeoutError:
            self._pool.terminate()

    @asynccontextmanager
    async def connection(self, *, bounded: bool = True) -> AsyncIterator[Sql]:
        """A transaction left open on it is rolled back."""
        with losing_as_unavailable():
            if self._era != self._hosts.era:
                self._era = self._hosts.era
                await self._pool.expire_connections()
            async with asyncio.timeout(self._acquire_seconds):
                lent = await self._pool.acquire()
            sql = cast(Sql, lent)
            try:
                async with asyncio.timeout(_TRANSACTION_SECONDS if bounded else None):
                    try:
                        yield sql
                    except (Refusal, asyncpg.PostgresError) as error:
                        # A long report can fill the disk with temporary files, but not for long.
                        if bounded and as_disk_full(error):
                            self.disk.note_refusal()
                        if not isinstance(error, SERVER_GONE):
                            await _roll_back(sql)
                        raise
            except SERVER_GONE:
                _terminate(sql)
                # After a failover the idle ones are as useless, and each would fail a request.
                self._hosts.distrust()
                raise
            except (Refusal, asyncpg.PostgresError):
                raise
            except BaseException:
                _terminate(sql)  # it may be hung or mid-statement. Closing it also rolls back
                raise
            finally:
                # It takes a few turns of a busy event loop, which no answer should wait for.
                self._releases.add(release := asyncio.create_task(self._release(lent)))
                release.add_done_callback(self._releases.discard)

    async def _release(self, lent: "PoolConnectionProxy[asyncpg.Record]") -> None:
        with suppress(*LOST):
            await self._pool.release(lent, timeout=_CLOSE_SECONDS)

    @asynccontextmanager
    async def patient(self) -> AsyncIterator[Sql]:
        """One consistent, read-only view, for reports and checks that may read whole tables."""
        async with self._long_reads, self.connection(bounded=False) as sql:
            await sql.execute(f"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; {_PATIENT}")
            yield sql
            await sql.execute("COMMIT")


async def _roll_back(sql: Sql) -> None:
    """Rolls back. If the server died of the error, that error is the one to report."""
    try:
        if sql.is_in_transaction():
            await sql.execute("ROLLBACK")
    except LOST:
        _terminate(sql)


def _terminate(sql: Sql) -> None:
    try:
        sql.terminate()
    except asyncpg.InterfaceError:
        return  # the pool has already taken back a connection that died


async def execute_for(
    sql: Sql, statement: str, rows: Sequence[Sequence[object]], *first: object
) -> None:
    """One statement for all the rows, if there are any. After `first`, each column is an array."""
    if rows:
        await sql.execute(statement, *first, *columns_of(rows))


def columns_of(rows: Sequence[Sequence[object]]) -> Iterator[Sequence[object]]:
    """Rows as an array for each column, which a statement turns back into rows with `unnest`."""
    return zip(*rows, strict=True)


def row_count(status: str) -> int:
    """From what `execute` gives, such as `UPDATE 3`."""
    return int(status.split()[-1])


def chunks(items: Sequence[_Item], size: int = 1000) -> Iterator[Sequence[_Item]]:
    """Each is a transaction of its own, so that callbacks never wait long for its locks."""
    return (items[start : start + size] for start in range(0, len(items), size))
