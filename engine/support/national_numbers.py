"""Mending the numbers that an earlier release stored in a national form.

That release took 55510001 and 37255510001 for two people. Texts now always reach the international
number, so a row under the other form would never hear its STOP. The migration lists the rows that
may be such, and this job goes through them:

- If the person has no other row, this one is given the international number, and keeps all it has.
- Otherwise each row's STOPs and block count for both. What is still subscribed then moves to the
  international row. The old row keeps its history, which the ledger may refer to, and is marked as
  merged, so that erasing the number covers it.
"""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from engine.consent import blocks, changes, standings
from engine.core import Core, Transaction
from engine.errors import flat_phrase
from engine.records import subscribers
from engine.staff import audit
from subscriptions.consent import EVERYWHERE, Stop
from subscriptions.gate import Changes, Gate, Standing
from subscriptions.machine import EndReason, Subscription

# Takes the next row off the list. One at a time, so that its two locks are taken in order.
_NEXT = """
    DELETE FROM numbers_to_check c WHERE subscriber_id = (
        SELECT subscriber_id FROM numbers_to_check LIMIT 1 FOR UPDATE SKIP LOCKED)
    RETURNING gateway, (SELECT msisdn FROM subscribers WHERE id = c.subscriber_id)
"""

# Gives the row of $1 the number $2, unless that has a row already, or had one that was erased.
_RENAME = """
    UPDATE subscribers SET msisdn = $2 WHERE msisdn = $1 AND NOT EXISTS (
        SELECT FROM subscribers WHERE msisdn = $2 OR erased_digest = number_digest($2))
    RETURNING id
"""

# Hands the subscriptions $3, on the channels $4, from the row $1 to the row $2. With them go the
# texts that consented, their open questions, their queued messages, and what $1 has spent.
_MERGE = """
    WITH moved AS (
        UPDATE subscriptions SET subscriber_id = $2 WHERE id = ANY($3)
    ), consents AS (
        UPDATE inbound_messages SET subscriber_id = $2
        WHERE subscriber_id = $1 AND service = ANY($4)
            AND outcome IN ('join', 'asked_to_confirm')
            AND id >= (SELECT min(id) FROM subscriptions WHERE id = ANY($3) AND channel = service)
    ), questions AS (
        UPDATE confirmations c SET subscriber_id = $2
        WHERE subscriber_id = $1 AND NOT is_purchase AND service = ANY($4) AND NOT EXISTS (
            SELECT FROM confirmations WHERE subscriber_id = $2 AND shortcode = c.shortcode)
    ), queued AS (
        UPDATE messages m SET subscriber_id = $2
        WHERE subscriber_id = $1 AND subscription_id = ANY($3) AND state = 'queued'
            AND NOT EXISTS (SELECT FROM messages WHERE subscriber_id = $2 AND push_id = m.push_id)
    ), spent AS (
        INSERT INTO carried_spending SELECT $2, limit_day, sum(quantity * price_cents)
        FROM ledger_entries WHERE subscriber_id = $1 AND state NOT IN ('failed', 'refunded')
        GROUP BY limit_day
    )
    UPDATE subscribers SET merged_into = $2 WHERE id = $1
"""


async def mend_numbers(core: Core) -> bool:
    """Mends one number, and tells whether there was one to look at."""
    async with core.database.connection() as sql:  # nearly always, this is all that it costs
        if not await sql.fetchval("SELECT EXISTS (TABLE numbers_to_check)"):
            return False
    async with core.transaction() as tx:
        row = await tx.sql.fetchrow(_NEXT)
        if row and (stored := row["msisdn"]):
            gateway = tx.revision.past.present_gateway(row["gateway"])
            msisdn = tx.revision.numbering(gateway).msisdn(stored)
            if msisdn != stored and not await tx.sql.fetchval(_RENAME, stored, msisdn):
                await _merge(tx, stored, msisdn)
    return row is not None


async def _merge(tx: Transaction, stored: str, msisdn: str) -> None:
    ids = await subscribers.lock_numbers(tx, [stored, msisdn])
    if await subscribers.blocked(tx, ids.values()):
        await blocks.block_all(tx, [stored, msisdn], flat_phrase("It was blocked in another form."))
    found = await standings.load(tx, list(ids.values()))
    old, heir, decided = found[ids[stored]], found[ids[msisdn]], Changes()
    live = [*old.live(), *heir.live()]
    for_heir, for_old = (list(_stops_in_force(tx, each, live)) for each in (old, heir))
    for standing, stops in ((heir, for_heir), (old, for_old)):
        theirs = [replace(stop, subscriber_id=standing.subscriber_id) for stop in stops]
        Gate(standing, tx.now, decided).stop(theirs)
    for each in old.live():
        if _is_superseded(each, heir):
            Gate(old, tx.now, decided).end(each, EndReason.SUPPORT)
    await changes.save(tx, decided)
    moving, channels = [each.id for each in old.live()], [each.channel for each in old.live()]
    await tx.sql.execute(_MERGE, old.subscriber_id, heir.subscriber_id, moving, channels)
    subject = f"subscriber {old.subscriber_id} into subscriber {heir.subscriber_id}"
    await audit.record(tx, "merged", subject)


def _stops_in_force(
    tx: Transaction, standing: Standing, live: Sequence[Subscription]
) -> Iterator[Stop]:
    """Gives a row's STOPs, narrowed so as to spare the channels that were joined after them."""
    for stop in standing.stops:
        rejoined = {s.channel for s in live if stop.ends(s) and s.consented_at > stop.sent_at}
        if not rejoined:
            yield stop
        elif stop.channel is None:
            for name, channel in tx.catalogue.channels.items():
                if name not in rejoined and stop.shortcode in (EVERYWHERE, channel.shortcode):
                    yield replace(stop, channel=name)


def _is_superseded(subscription: Subscription, heir: Standing) -> bool:
    """Whether the international row is on that channel too, or has been since."""
    theirs = heir.subscriptions.get(subscription.channel)
    return theirs is not None and (theirs in heir.live() or theirs.id > subscription.id)
