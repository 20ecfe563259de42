"""Ending subscriptions for someone who asked support, and did not text STOP."""

from engine.core import Core
from engine.errors import named
from engine.records import consent, subscribers
from engine.staff import audit
from engine.support import lookups
from subscriptions import store
from subscriptions.consent import Stop, withdraw


async def unsubscribe(core: Core, number: str, channel: str | None = None) -> None:
    """It counts as a STOP: no join that was sent before it, and no import, undoes it."""
    msisdn = (await lookups.subscriber(core, number)).msisdn
    async with core.transaction() as tx:
        owner = (await subscribers.lock_numbers(tx, [msisdn]))[msisdn]
        numbers = (
            [named("channel", channel, tx.catalogue.channels).shortcode]
            if channel
            else tx.catalogue.shortcodes
        )
        stops = {each: Stop(None, owner, each, channel, tx.now) for each in numbers}
        covered = [
            s
            for s in await consent.current(tx, [owner])
            if s.shortcode in stops and channel in (None, s.channel)
        ]
        await store.save_stops(tx.sql, list(stops.values()))
        await store.save_confirmations(tx.sql, dict.fromkeys((owner, each) for each in stops))
        await consent.record(
            tx, [t for s in covered if (t := withdraw(s, stops[s.shortcode], tx.now))]
        )
        await audit.record(tx, "unsubscribed", f"subscriber {owner} from {channel or 'everything'}")
