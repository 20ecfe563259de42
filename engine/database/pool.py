"""Connections and transactions. Losing the database always shows as Unavailable."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import TYPE_CHECKING, Self, TypeVar, cast

import asyncpg
from asyncpg.pool import PoolConnectionProxy

from engine.errors import Refusal, Unavailable

if TYPE_CHECKING:
    Sql = asyncpg.Connection[asyncpg.Record]
else:
    Sql = asyncpg.Connection

_Item = TypeVar("_Item")

_CONNECT_SECONDS = 5
_TRANSACTION_SECONDS = 20

_SESSION = {
    "application_name": "piippu",
    "synchronous_commit": "on",  # whatever the server's default: we acknowledge only what is safe
    "idle_in_transaction_session_timeout": "10s",  # a frozen node must let go of its locks
    # Everyday statements all have an index. Plan each once, and never from an empty table's
    # statistics; `Database.patient` gives the planner its freedom back.
    "plan_cache_mode": "force_generic_plan",
    "enable_seqscan": "off",
    "enable_mergejoin": "off",
    "enable_hashjoin": "off",
    "jit": "off",
}

_PATIENT = """
    SET LOCAL plan_cache_mode = force_custom_plan;
    SET LOCAL enable_seqscan = on; SET LOCAL enable_mergejoin = on; SET LOCAL enable_hashjoin = on;
    SET LOCAL work_mem = '64MB'; SET LOCAL DateStyle = ISO;
    SET LOCAL idle_in_transaction_session_timeout = '10min'
"""

_LOST = (
    OSError,
    TimeoutError,
    asyncpg.InterfaceError,
    asyncpg.InternalClientError,
    asyncpg.PostgresConnectionError,
    asyncpg.OperatorInterventionError,
    asyncpg.InsufficientResourcesError,
    asyncpg.IdleInTransactionSessionTimeoutError,
    asyncpg.ReadOnlySQLTransactionError,
    asyncpg.InvalidAuthorizationSpecificationError,
    asyncpg.InvalidCatalogNameError,
    asyncpg.ObjectNotInPrerequisiteStateError,
)


@contextmanager
def losing_as_unavailable() -> Iterator[None]:
    try:
        yield
    except _LOST as error:
        cause = str(error) or "it did not answer in time"
        raise Unavailable(f"The database cannot be reached: {cause}") from error


async def connect(url: str, **session: str) -> Sql:
    """A connection of its own, outside the pool."""
    with losing_as_unavailable():
        try:
            return await asyncpg.connect(
                url,
                timeout=_CONNECT_SECONDS,
                server_settings={"application_name": "piippu", **session},
            )
        except ValueError:
            raise Refusal(
                "PIIPPU_DATABASE_URL is not a PostgreSQL URL. It should look like "
                "postgresql://user:password@host:5432/database"
            ) from None


async def _no_reset(_: Sql) -> None:
    """We leave no session state behind, and asyncpg's own reset costs a round trip."""


class Database:
    def __init__(self, pool: "asyncpg.Pool[asyncpg.Record]") -> None:
        self._pool = pool
        self._releases: set[asyncio.Task[None]] = set()
        self._long_reads = asyncio.Semaphore(3)  # they must leave connections for the senders

    @classmethod
    async def open(cls, url: str, size: int) -> Self:
        pool = await asyncpg.create_pool(
            url,
            min_size=0,
            max_size=size,
            timeout=_CONNECT_SECONDS,
            reset=_no_reset,
            server_settings=_SESSION,
            statement_cache_size=500,
            max_cached_statement_lifetime=0,
        )
        return cls(pool)

    async def close(self) -> None:
        try:
            await asyncio.wait_for(self._pool.close(), _CONNECT_SECONDS)
        except TimeoutError:
            self._pool.terminate()

    @asynccontextmanager
    async def connection(self, *, bounded: bool = True) -> AsyncIterator[Sql]:
        """A transaction left open on it is rolled back."""
        with losing_as_unavailable():
            async with asyncio.timeout(2 * _CONNECT_SECONDS):
                lent = await self._pool.acquire()
            sql = cast(Sql, lent)
            try:
                async with asyncio.timeout(_TRANSACTION_SECONDS if bounded else None):
                    try:
                        yield sql
                    except (Refusal, asyncpg.PostgresError):
                        await _roll_back(sql)
                        raise
            except (Refusal, asyncpg.PostgresError):
                raise
            except BaseException as error:
                # It may be hung or mid-statement. Closing it also rolls back.
                _terminate(sql)
                if isinstance(error, TimeoutError):
                    # After a failover the idle ones are as dead, and each would take as long.
                    await self._pool.expire_connections()
                raise
            finally:
                # It takes a few turns of a busy event loop, which no answer should wait for.
                self._releases.add(release := asyncio.create_task(self._release(lent)))
                release.add_done_callback(self._releases.discard)

    async def _release(self, lent: "PoolConnectionProxy[asyncpg.Record]") -> None:
        with suppress(*_LOST):
            await self._pool.release(lent, timeout=_CONNECT_SECONDS)

    @asynccontextmanager
    async def patient(self) -> AsyncIterator[Sql]:
        """One consistent, read-only view, for reports and checks that may read whole tables."""
        async with self._long_reads, self.connection(bounded=False) as sql:
            await sql.execute(f"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; {_PATIENT}")
            yield sql
            await sql.execute("COMMIT")


async def _roll_back(sql: Sql) -> None:
    if sql.is_in_transaction():
        await sql.execute("ROLLBACK")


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
