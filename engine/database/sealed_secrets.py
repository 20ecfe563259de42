"""Reading the gateways' stored secrets, and keeping a process's settings up with them."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from engine.database.pool import Sql
from engine.errors import Unavailable
from engine.runtime import sealing
from engine.runtime.sealing import Sealed
from engine.settings import Settings

_ALL = f"SELECT {', '.join(Sealed.__struct_fields__)} FROM gateway_secrets ORDER BY id"
_LOOK_SECONDS = 1


class SealedSecrets:
    def __init__(self, settings: Settings) -> None:
        self.rows: list[Sealed] = []
        self._settings = settings
        self._begun = self._taken = 0  # readings are numbered, so that a slow one undoes nothing
        self._looking = asyncio.Lock()

    async def read(self, sql: Sql) -> None:
        """While any is locked the key is looked for again, since it may have been put in place."""
        number = self._begun = self._begun + 1
        rows = [Sealed(*row) for row in await sql.fetch(_ALL)]
        if number > self._taken:
            is_first, self._taken = not self._taken, number
            if is_first or rows != self.rows or self._settings.stored.locked:
                self.rows, self._settings.stored = rows, sealing.unsealed(rows, self._settings)

    async def look_again(self, refresh: Callable[[], Awaitable[None]]) -> None:
        """For a caller with a token that may be brand new. `refresh` must call `read`.

        A crowd of callers shares one reading, so wrong tokens cannot keep the database busy.
        """
        seen = self._begun
        with suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(_LOOK_SECONDS), self._looking:
                if self._taken <= seen:
                    await refresh()
