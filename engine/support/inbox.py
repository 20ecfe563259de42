"""The inbox: texts that we did not understand or were unsure of, for a person to read."""

from datetime import date, datetime, timedelta

from asyncpg import Record
from msgspec import Struct

from engine.catalogue.live import Revision
from engine.core import Core
from engine.database.pool import Sql, row_count
from engine.database.states import IN_INBOX
from engine.errors import NotFound
from engine.records import subscribers
from engine.records.paging import Page
from engine.staff import audit
from engine.support import rereading
from engine.support.unsubscribing import unsubscribe_locked
from subscriptions.store import PAYING_ON

_MOST_BITES = 40  # of rereading, for one look. A node does the rest by itself.
_IS_PAYING = f"EXISTS ({PAYING_ON.format(subscriber_id='i.subscriber_id')})"
_ASKS_TO_LEAVE = "coalesce(doubt = 'asks_to_leave', false)"

# `place` is the order and the cursor: those who pay, among them requests to leave, newest first.
_LIST = f"""
    SELECT *, (SELECT msisdn FROM subscribers WHERE id = subscriber_id) FROM (
        SELECT id, subscriber_id, shortcode, text, outcome, received_at, handled_at, handled_by,
               is_paying, id + ((2 * is_paying::int + {_ASKS_TO_LEAVE}::int)::bigint << 47) AS place
        FROM inbound_messages i, LATERAL (SELECT {_IS_PAYING} AS is_paying OFFSET 0) paying
        WHERE {{which}}) listed
    WHERE place < $1 ORDER BY place DESC LIMIT $2
"""

# The text's own reply, and pushed messages. A later purchase is something that they asked for.
_BILLED_SINCE = """
    SELECT i.id, array_agg(e.message_id ORDER BY e.message_id), sum(e.cents)::bigint
    FROM inbound_messages i, LATERAL (
        SELECT message_id, sum(coalesce(-refund_cents, quantity * price_cents)) AS cents
        FROM ledger_entries WHERE subscriber_id = i.subscriber_id
            AND state IN ('billed', 'refunded') AND (message_id IN (i.id, i.reply_id)
                OR (billing_type = 'push' AND message_id IN (
                    SELECT id FROM messages WHERE subscriber_id = i.subscriber_id
                        AND settled_at >= least(i.sent_at, i.received_at))))
        GROUP BY message_id) e
    WHERE i.id = ANY($1) AND e.cents > 0 GROUP BY i.id
"""

_HANDLE = "UPDATE inbound_messages i SET handled_at = $1, handled_by = $2"


class Item(Struct, frozen=True):
    id: int
    received_at: datetime
    msisdn: str
    shortcode: str
    text: str
    outcome: str  # what was made of it when it came
    is_paying: bool
    asks_to_leave: bool  # as it reads today, though it was not heard so
    # Only if it asks to leave: what has been billed since and is not refunded.
    billed_after_cents: int
    billed_after_charge_ids: list[int]
    handled_at: datetime | None
    handled_by: str | None


async def listed(
    core: Core, cursor: int | None, limit: int, *, handled: bool = False
) -> Page[Item]:
    await _catch_up(core)
    query = _LIST.format(which="handled_at IS NOT NULL AND text <> ''" if handled else IN_INBOX)
    async with core.database.patient() as sql:
        rows = await sql.fetch(query, cursor or 2**62, limit + 1)
        items = await _items(sql, core.revision, rows[:limit])
    return Page(items, rows[limit - 1]["place"] if len(rows) > limit else None)


async def _items(sql: Sql, revision: Revision, rows: list[Record]) -> list[Item]:
    leaving = list(await rereading.wishes_to_leave(sql, revision, rows))
    billed = {row[0]: row[1:] for row in await sql.fetch(_BILLED_SINCE, leaving)}
    items = []
    for row in rows:
        charge_ids, cents = billed.get(row["id"], ([], 0))
        stored = {name: value for name, value in row.items() if name in Item.__struct_fields__}
        items.append(
            Item(
                **stored,
                asks_to_leave=row["id"] in leaving,
                billed_after_cents=cents,
                billed_after_charge_ids=charge_ids,
            )
        )
    return items


async def handle(core: Core, message_id: int, *, unsubscribe: bool = False) -> None:
    """`unsubscribe` takes it for a STOP, so that what was billed since is flagged for refund."""
    await _catch_up(core)
    async with core.transaction() as tx:
        row = await tx.sql.fetchrow(
            "SELECT id, subscriber_id, shortcode, text, least(sent_at, received_at) AS sent_at "
            f"FROM inbound_messages WHERE id = $1 AND (handled_at IS NOT NULL OR {IN_INBOX})",
            message_id,
        )
        if row is None:
            raise NotFound(f"There is no text {message_id} in the inbox.")
        await subscribers.lock(tx, [row["subscriber_id"]])
        if unsubscribe:
            wish = (await rereading.wishes_to_leave(tx.sql, tx.revision, [row])).get(message_id)
            # Just after it, since version 1 may have taken this very text for a join.
            asked_at = row["sent_at"] + timedelta(milliseconds=1)
            for channel in (wish.channels if wish else ()) or [None]:
                await unsubscribe_locked(tx, row["subscriber_id"], channel, asked_at)
        query = f"{_HANDLE} WHERE id = $3 AND handled_at IS NULL"
        if row_count(await tx.sql.execute(query, tx.now, audit.actor.get(), message_id)):
            await audit.record(tx, "inbox handled", f"message {message_id}")


async def clear(core: Core, before: date) -> int:
    """Marks all before that day, but for those of people who pay or who asked to leave."""
    while await rereading.read_on(core):
        pass
    query = f"""
        {_HANDLE} WHERE {IN_INBOX} AND received_at < $3 AND NOT {_ASKS_TO_LEAVE}
            AND NOT {_IS_PAYING}
    """
    async with core.transaction(bounded=False) as tx:
        start = tx.revision.calendar.start_of(before)
        count = row_count(await tx.sql.execute(query, tx.now, audit.actor.get(), start))
        await audit.record(tx, "inbox cleared", f"{count} texts from before {before}")
    return count


async def _catch_up(core: Core) -> None:
    for _ in range(_MOST_BITES):
        if not await rereading.read_on(core):
            break
