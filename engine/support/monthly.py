"""Skipping a month for a donor who has asked support."""

from datetime import date, datetime

from msgspec import Struct

from engine.consent import months, standings
from engine.core import Core
from engine.errors import Conflict, named, phrase
from engine.inbound.skipping import skipping
from engine.records import subscribers
from engine.staff import audit
from engine.support import lookups


class Skipped(Struct, frozen=True):
    month: date
    goes_on_at: datetime


async def skip_month(core: Core, number: str, channel: str) -> Skipped:
    msisdn = (await lookups.subscriber(core, number)).msisdn
    async with core.transaction() as tx:
        named("channel", channel, tx.catalogue.channels)
        owner = (await subscribers.lock_numbers(tx, [msisdn]))[msisdn]
        live = (await standings.load(tx, [owner]))[owner].live()
        asked = (skipping(tx.revision, s, tx.now, None) for s in live if s.channel == channel)
        if (found := next(asked, None)) is None:
            raise Conflict(phrase('They have no monthly subscription to "{name}".', name=channel))
        await months.save_skips(tx, [found.skip])
        await audit.record(tx, "month skipped", f"subscriber {owner} from {channel}")
        tx.leave_mark()
    return Skipped(found.skip.month, found.turn.ends_at)
