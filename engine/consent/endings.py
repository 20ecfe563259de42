"""The ways out that are not a text: support, a block, an erasure, silence, a channel's removal."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from engine.consent import changes, standings
from engine.consent.withdrawals import BySupport, ShutOut
from engine.core import Core, Transaction
from engine.errors import named
from engine.records import subscribers
from subscriptions import store
from subscriptions.consent import EVERYWHERE, Stop
from subscriptions.eligibility import is_dormant
from subscriptions.gate import Changes, Gate
from subscriptions.machine import EndReason

_CHUNK = 500

# The subscribers to whom nothing has been delivered since their channel's limit.
_DORMANT = f"""
    SELECT subscriber_id FROM unnest($1::text[], $2::timestamptz[]) AS c (name, since), LATERAL (
        SELECT subscriber_id FROM subscriptions
        WHERE channel = c.name AND undelivered_since <= c.since AND state <> 'ended'
        LIMIT {_CHUNK}) due
    LIMIT {_CHUNK}
"""


async def stop_for(
    tx: Transaction, subscriber_id: int, channel: str | None, asked_at: datetime
) -> None:
    """It counts as a STOP sent at that time. Without a channel, it ends everything."""
    place = named("channel", channel, tx.catalogue.channels).shortcode if channel else EVERYWHERE
    gate = Gate((await standings.load(tx, [subscriber_id]))[subscriber_id], tx.now)
    gate.stop([Stop(None, subscriber_id, place, channel or None, asked_at)])
    await changes.save(tx, gate.changes)
    tx.spool_withdrawal(BySupport(subscriber_id, channel or None, asked_at))


async def end_all(tx: Transaction, subscriber_ids: Sequence[int], reason: EndReason) -> None:
    """For a block or an erasure."""
    decided = Changes()
    for standing in (await standings.load(tx, subscriber_ids)).values():
        Gate(standing, tx.now, decided).shut_out(reason)
    await changes.save(tx, decided)
    tx.spool_withdrawal(ShutOut(list(subscriber_ids), reason))


async def end_channel(tx: Transaction, channel: str) -> None:
    """While the catalogue is being changed no other transaction runs, so this takes no locks."""
    while live := await store.live_on(tx.sql, channel, 5000):
        decided = Changes()
        for standing in (await standings.load(tx, [each.subscriber_id for each in live])).values():
            for each in standing.live():
                if each.channel == channel:
                    Gate(standing, tx.now, decided).end(each, EndReason.CHANNEL_REMOVED)
        await changes.save(tx, decided)


async def end_dormant(tx: Transaction, subscriber_ids: Sequence[int]) -> None:
    """A number that nothing has reached for months may be given to someone else."""
    if not subscriber_ids:
        return
    decided = Changes()
    for standing in (await standings.load(tx, subscriber_ids)).values():
        for each in standing.live():
            if is_dormant(each, tx.catalogue.channels[each.channel].dormant_days, tx.now):
                Gate(standing, tx.now, decided).end(each, EndReason.DORMANT)
    await changes.save(tx, decided)


async def look_for_dormant(core: Core) -> bool:
    """A periodic job, for those that no push has come to end."""
    async with core.transaction() as tx:
        channels = tx.catalogue.channels
        since = [tx.now - timedelta(days=each.dormant_days) for each in channels.values()]
        due = [owner for (owner,) in await tx.sql.fetch(_DORMANT, list(channels), since)]
        if due:
            await subscribers.lock(tx, due)
            await end_dormant(tx, due)
    return len(due) == _CHUNK
