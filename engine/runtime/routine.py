"""Background work that runs when woken, one run at a time."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog

from engine.errors import Refusal, Unavailable

_log = structlog.get_logger()


class Routine:
    def __init__(self, name: str, step: Callable[[], Awaitable[bool]]) -> None:
        """`step` does a bounded piece of the work, and says whether more may be left."""
        self._name = name
        self._step = step
        self._task: asyncio.Task[None] | None = None
        self._is_wanted = False
        self._is_closed = False
        self._complaint = ""

    @property
    def is_running(self) -> bool:
        return self._task is not None and not self._task.done()

    def wake(self) -> None:
        self._is_wanted = True
        if not self.is_running and not self._is_closed:
            self._task = asyncio.create_task(self._run())

    async def finished(self) -> None:
        if self._task:
            await asyncio.shield(self._task)

    async def close(self) -> None:
        self._is_closed = True
        await self.finished()

    async def _run(self) -> None:
        while self._is_wanted and not self._is_closed:
            self._is_wanted = False
            try:
                has_more = await self._step()
            except Exception as error:
                self._complain(error)
                return
            self._is_wanted |= has_more
            self._complaint = ""

    def _complain(self, error: Exception) -> None:
        """Once, not at every tick."""
        if repr(error) != self._complaint:
            self._complaint = repr(error)
            if isinstance(error, Unavailable | Refusal):
                _log.warning("job_waiting", job=self._name, cause=str(error))
            else:
                _log.exception("job_failed", job=self._name)
