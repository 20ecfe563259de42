"""Showing that a long upgrade is alive, and how far it has got."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

import structlog

from engine.database.pool import Sql

_EVERY_SECONDS = 5
_log = structlog.get_logger()

Say = Callable[[str], None]


def to_log(text: str) -> None:
    _log.info("upgrading", step=text)


@asynccontextmanager
async def shown(sql: Sql, title: str, say: Say) -> AsyncIterator[None]:
    """Says the title, then each `RAISE NOTICE` of the migration, and every few seconds the last."""
    started, step = time.monotonic(), title

    def tell(text: str) -> None:
        nonlocal step
        say(step := text)

    def on_notice(_: object, notice: Any) -> None:
        if notice.server_source_function == "exec_stmt_raise":
            tell(notice.message)

    async def keep_telling() -> None:
        while True:
            await asyncio.sleep(_EVERY_SECONDS)
            say(f"{step} (still working, {time.monotonic() - started:.0f} s into this migration)")

    say(title)
    sql.add_log_listener(on_notice)
    teller = asyncio.create_task(keep_telling())
    try:
        yield
    finally:
        teller.cancel()
        sql.remove_log_listener(on_notice)
