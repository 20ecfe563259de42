"""Leases on the texts whose content is being fetched, so that a retry does not fetch it again.

A group reads its texts' leases with all else that it loads, and writes them in one statement.
The senders' locks keep two groups from leasing the same text.
"""

from collections.abc import Mapping
from datetime import datetime

from engine.core import Transaction

# The leases with the keys `{keys}`. It is public so that it can be part of a larger statement.
HELD = "SELECT (key, until) FROM leases WHERE key = ANY({keys})"

# Ends the leases $1, and takes those of $2 until the times $3.
_WRITE = """
    WITH ended AS (DELETE FROM leases WHERE key = ANY($1))
    INSERT INTO leases SELECT * FROM unnest($2::bytea[], $3::timestamptz[])
"""


class Leases:
    def __init__(self, held: Mapping[bytes, datetime]) -> None:
        self._held = held
        self._taken: dict[bytes, datetime] = {}
        self._ended: list[bytes] = []

    def until(self, key: bytes) -> datetime | None:
        return self._held.get(key) or self._taken.get(key)

    def take(self, key: bytes, until: datetime) -> None:
        self._taken[key] = until

    def end(self, key: bytes) -> None:
        self._ended.append(key)

    async def save(self, tx: Transaction) -> None:
        if self._taken or self._ended:
            await tx.sql.execute(_WRITE, self._ended, list(self._taken), list(self._taken.values()))
