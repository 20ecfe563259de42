"""Keeping a demo's data to one demo. A second would give the first's gateway a new address."""

import fcntl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from engine.core import Core
from engine.database import locks
from engine.errors import Refusal

_WAYS_OUT = "Stop it first, or give this demo a PIIPPU_DATA_DIR of its own."

# Finds whether some node is in charge of a gateway in this database.
_HAS_NODE = f"""
    SELECT EXISTS (
        SELECT FROM pg_locks JOIN pg_database d ON d.oid = database
        WHERE datname = current_database() AND locktype = 'advisory'
            AND classid = {locks.SENDER_CLASS})
"""


@contextmanager
def only_demo(folder: Path) -> Iterator[Callable[[str], None]]:
    """Locks the folder until the process ends, however it ends.

    Yields a function that notes the console's address, for a second demo to tell its user.
    """
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = (folder / "demo.lock").open("a+", encoding="utf-8", errors="replace")
    except OSError as error:
        raise Refusal(
            f"The data folder {folder} cannot be used: {error}. PIIPPU_DATA_DIR chooses another."
        ) from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.seek(0)
            console = file.read(200).strip()
            where = f"Its console is at {console}" if console else "It is still starting"
            raise Refusal(f"A demo is already running in {folder}. {where}\n{_WAYS_OUT}") from None
        file.truncate(0)
        yield lambda console: print(console, file=file, flush=True)


async def check_no_node(core: Core) -> None:
    """Refuses data on which `piippu serve` is running."""
    async with core.database.connection() as sql:
        if await sql.fetchval(_HAS_NODE):
            raise Refusal(f"A node is already running on the demo's data. {_WAYS_OUT}")
