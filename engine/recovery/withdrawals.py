"""The withdrawals in a node's spool: entering lost ones again, and clearing out the rest.

Every STOP, unsubscription by support, block and erasure is written to the spool as it commits,
with its transaction's mark. It stays for a quarter of an hour, unless its number is erased.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from datetime import datetime

import msgspec
import structlog
from msgspec.structs import replace

from engine.consent import blocks
from engine.consent.withdrawals import BySupport, ByText, ShutOut, Withdrawal
from engine.core import Core
from engine.database.pool import chunks
from engine.database.witness import Mark
from engine.errors import flat_phrase
from engine.inbound import messages
from engine.records import subscribers
from engine.recovery.verdict import Failover, first_after
from engine.runtime.spool import Entry, Kind
from engine.support import privacy, unsubscribing
from subscriptions.machine import EndReason

_log = structlog.get_logger()
_decode = msgspec.msgpack.Decoder(tuple[Mark, Withdrawal]).decode

# The numbers of those of these subscribers who are older than the failover. The id of one that it
# lost may have gone to someone else since.
_SURVIVORS = """
    SELECT id, msisdn FROM subscribers
    WHERE id = ANY($1) AND first_seen_at <= $2 AND msisdn IS NOT NULL
"""


async def enter_again(core: Core, failovers: list[Failover]) -> None:
    """Those whose commits these failovers have lost."""
    async with _turn(core):
        for name in core.spool.names(Kind.WITHDRAWALS):
            entries = _read(core, name)
            kept = [each for each in entries if not await _enter_if_lost(core, each, failovers)]
            if len(kept) < len(entries):
                core.spool.rewrite(name, kept)


@asynccontextmanager
async def _turn(core: Core) -> AsyncIterator[None]:
    """Waits for it, since another worker that has it may not be done with our STOPs yet."""
    while True:
        with core.spool.turn() as is_ours:
            if is_ours:
                yield
                return
        await asyncio.sleep(0.05)


def _read(core: Core, name: str) -> list[Entry]:
    try:
        return core.spool.read(name)
    except ValueError:
        _log.error("spool_damaged", file=name)
        core.spool.remove(name)
        return []


async def _enter_if_lost(core: Core, entry: Entry, failovers: list[Failover]) -> bool:
    mark, withdrawal = _decode(entry.data)
    failover = first_after(mark, failovers)
    if failover is None or not failover.has_lost(mark):
        return False
    match withdrawal:
        case ByText():
            await _by_text(core, withdrawal, entry.at)
        case BySupport():
            await _by_support(core, withdrawal, failover)
        case ShutOut():
            await _shut_out(core, withdrawal, failover)
    _log.warning("withdrawal_entered_again", kind=type(withdrawal).__name__)
    return True


async def _by_text(core: Core, stop: ByText, received_at: datetime) -> None:
    """It is not read again: with its subscription lost too, it might now pass for an order."""
    message = replace(stop.message, sent_at=stop.message.sent_at or received_at)
    async with core.transaction() as tx:
        if await subscribers.erased_since(tx, {message.msisdn: received_at}):
            return
    arrival = messages.Arrival(stop.gateway, message, read_as=stop.wish)
    await messages.commit_messages(core, [arrival], lambda: None)


async def _by_support(core: Core, stop: BySupport, failover: Failover) -> None:
    async with core.transaction() as tx:
        if await tx.sql.fetch(_SURVIVORS, [stop.subscriber_id], failover.last_mark_at):
            await subscribers.lock(tx, [stop.subscriber_id])
            if stop.channel is None or stop.channel in tx.catalogue.channels:
                await unsubscribing.unsubscribe_locked(
                    tx, stop.subscriber_id, stop.channel, stop.asked_at
                )


async def _shut_out(core: Core, shut_out: ShutOut, failover: Failover) -> None:
    for ids in chunks(shut_out.subscriber_ids):
        async with core.transaction() as tx:
            rows = await tx.sql.fetch(_SURVIVORS, ids, failover.last_mark_at)
            numbers = [row["msisdn"] for row in rows]
            if numbers and shut_out.reason is EndReason.BLOCKED:
                await blocks.block_all(tx, numbers, flat_phrase("Blocked again after a failover"))
            elif shut_out.reason is EndReason.ERASED:
                for msisdn in numbers:
                    await privacy.erase_number(tx, msisdn)


async def expire(core: Core, before: datetime) -> None:
    """Removes the batches that are older than that."""
    for name in await asyncio.to_thread(core.spool.names, Kind.WITHDRAWALS):
        if any(entry.at >= before for entry in _read(core, name)):
            break
        with suppress(OSError):
            core.spool.remove(name)
