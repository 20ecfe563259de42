"""Ending subscriptions for someone who asked support, and did not text STOP."""

from datetime import datetime

from engine.consent import endings
from engine.core import Core, Transaction
from engine.errors import NotFound
from engine.records import subscribers
from engine.sms.numbers import parse_msisdn
from engine.staff import audit
from engine.support import lookups


async def unsubscribe(core: Core, number: str, channel: str | None = None) -> None:
    """It counts as a STOP, also from a number that we have not seen: no old list undoes it."""
    try:
        msisdn = (await lookups.subscriber(core, number)).msisdn
    except NotFound:
        msisdn = parse_msisdn(number, core.revision.catalogue.country)
    async with core.transaction() as tx:
        owner = (await subscribers.lock_numbers(tx, [msisdn]))[msisdn]
        await unsubscribe_locked(tx, owner, channel, tx.now)


async def unsubscribe_locked(
    tx: Transaction, subscriber_id: int, channel: str | None, asked_at: datetime
) -> None:
    await endings.stop_for(tx, subscriber_id, channel, asked_at)
    subject = f"subscriber {subscriber_id} from {channel or 'everything'}"
    await audit.record(tx, "unsubscribed", subject)
