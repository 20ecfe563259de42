"""Who may read the metrics while the database, which holds the tokens, cannot be reached."""

import os
from contextlib import suppress

from engine.core import Core
from engine.runtime import metrics
from engine.staff import access


class Scrapers:
    """The tokens that were in force at this node's last scrape, whichever worker took it."""

    def __init__(self) -> None:
        folder = metrics.workers_folder()
        self._file = folder / "scrapers" if folder else None
        self._digests: list[str] = []

    async def refresh(self, core: Core) -> None:
        async with core.database.connection() as sql:
            rows = await sql.fetch("SELECT digest FROM api_tokens WHERE revoked_at IS NULL")
        self._digests = [row[0].hex() for row in rows]
        if self._file:
            draft = self._file.with_suffix(f".{os.getpid()}")
            with suppress(OSError):  # a full disk must not silence the metrics
                draft.write_text("\n".join(self._digests))
                draft.replace(self._file)

    def admit(self, secret: str) -> bool:
        if self._file:
            with suppress(OSError):
                self._digests = self._file.read_text().split()
        return access.digest(secret).hex() in self._digests
