"""Carrying erasures through to a node's spool, which has the numbers of recent STOPs.

Erasing a number clears the spool of the machine on which it is done, at once. Every other node
sees the erasure in the database within a second or so, and clears its own.
"""

import asyncio
from contextlib import suppress
from datetime import datetime, timedelta

from engine.core import Core
from engine.inbound import spooled_reports
from engine.records import subscribers
from engine.runtime.spool import Entry, Kind, Spool

_LOOK_BACK = timedelta(days=1)

# Changes whenever a number is erased, even if erasures commit out of the order of their times.
_LATEST_ERASURES = "SELECT max(erased_at), count(*) FROM erasures WHERE erased_at > $1"


async def commit_waiting_reports(core: Core) -> None:
    """Before an erasure, so that it finds them in the database with the rest."""
    while await spooled_reports.replay(core):
        pass


async def remove_erased(core: Core) -> bool:
    """Tells whether it got its turn at the spool."""
    with core.spool.turn() as is_ours:
        batches = await asyncio.to_thread(_withdrawals_in, core.spool) if is_ours else {}
        numbered = {e.msisdn: e.at for batch in batches.values() for e in batch if e.msisdn}
        if numbered:
            async with core.transaction() as tx:
                erased_at = await subscribers.erasure_times(tx, numbered)
            for name, batch in batches.items():
                kept = [entry for entry in batch if not _is_erased(entry, erased_at)]
                if len(kept) < len(batch):
                    _rewrite(core.spool, name, kept)
    return is_ours


def _withdrawals_in(spool: Spool) -> dict[str, list[Entry]]:
    batches = {}
    for name in spool.names(Kind.WITHDRAWALS):
        with suppress(OSError, ValueError):
            batches[name] = spool.read(name)
    return batches


def _is_erased(entry: Entry, erased_at: dict[str, datetime]) -> bool:
    """A STOP that they sent after the erasure is a new one, and stays."""
    return entry.msisdn in erased_at and entry.at <= erased_at[entry.msisdn]


def _rewrite(spool: Spool, name: str, kept: list[Entry]) -> None:
    try:
        spool.rewrite(name, kept)
    except OSError:  # the disk is full, and the erasure counts for more than the other entries
        with suppress(OSError):
            spool.remove(name)


class ErasureWatch:
    """A node's job. It reads its spool only when the erasures of the last day have changed."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._seen: object = None

    async def step(self) -> bool:
        async with self._core.transaction() as tx:
            [latest] = await tx.sql.fetch(_LATEST_ERASURES, tx.now - _LOOK_BACK)
        if tuple(latest) != self._seen and await remove_erased(self._core):
            self._seen = tuple(latest)
        return False
