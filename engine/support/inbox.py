"""The inbox: texts that we did not understand or were unsure of, for a person to read."""

from datetime import date, datetime, timedelta

from asyncpg import Record
from msgspec import Struct

from engine.catalogue import routing
from engine.catalogue.live import Revision
from engine.core import Core, Transaction
from engine.database.pool import Sql, row_count
from engine.database.states import IN_INBOX
from engine.errors import NotFound, Refusal, phrase
from engine.outbound import free_messages
from engine.records import idempotency, subscribers
from engine.records.paging import Page, order_of
from engine.sms.text import check_text
from engine.staff import audit
from engine.support import exchanges, rereading
from engine.support.unsubscribing import unsubscribe_locked
from subscriptions.store import PAYING_ON

_MOST_BITES = 40  # of rereading, for one look. A node does the rest by itself.
_IS_PAYING = f"EXISTS ({PAYING_ON.format(subscriber_id='i.subscriber_id')})"
_ASKS_TO_LEAVE = "coalesce(doubt = 'asks_to_leave', false)"

# `place` is the order and the cursor. By urgency, those who pay come first, among them requests to
# leave, and then the newest.
_URGENCY = f"id + ((2 * is_paying::int + {_ASKS_TO_LEAVE}::int)::bigint << 47)"
_LIST = f"""
    SELECT *, (SELECT msisdn FROM subscribers WHERE id = subscriber_id) FROM (
        SELECT id, subscriber_id, shortcode, text, outcome, received_at, handled_at, handled_by,
               is_paying, {{place}} AS place
        FROM inbound_messages i, LATERAL (SELECT {_IS_PAYING} AS is_paying OFFSET 0) paying
        WHERE {{which}} AND coalesce(shortcode = $3, true) AND coalesce(outcome = $4, true)) listed
    WHERE place {{beyond}} $1 ORDER BY place {{way}} LIMIT $2
"""
_HANDLED = "(handled_at IS NOT NULL AND text <> '')"
_REPLIES = "SELECT text_id, message_id FROM inbox_replies WHERE text_id = ANY($1) ORDER BY 2"

_TEXT = f"""
    SELECT id, subscriber_id, gateway, shortcode, text, least(sent_at, received_at) AS sent_at
    FROM inbound_messages WHERE id = $1 AND (handled_at IS NOT NULL OR {IN_INBOX})
"""
_NUMBER = """
    SELECT coalesce((SELECT msisdn FROM subscribers WHERE id = s.merged_into), msisdn)
    FROM subscribers s WHERE id = $1
"""

# The text's own reply, and pushed messages. A later purchase is something that they asked for.
_BILLED_SINCE = """
    SELECT i.id, array_agg(e.message_id ORDER BY e.message_id), sum(e.cents)::bigint
    FROM inbound_messages i, LATERAL (
        SELECT message_id + 0 AS message_id,
            sum(coalesce(-refund_cents, quantity * price_cents)) AS cents
        FROM ledger_entries WHERE subscriber_id = i.subscriber_id
            AND state IN ('billed', 'refunded') AND (message_id IN (i.id, i.reply_id)
                OR (billing_type = 'push' AND message_id IN (
                    SELECT id FROM messages WHERE subscriber_id = i.subscriber_id
                        AND settled_at >= least(i.sent_at, i.received_at))))
        GROUP BY 1) e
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
    replies: list[exchanges.OurMessage]  # that people have written


class Reply(Struct, frozen=True, forbid_unknown_fields=True):
    text: str
    handled: bool = False  # also take the text out of the inbox


async def listed(
    core: Core,
    cursor: int | None,
    limit: int,
    *,
    handled: bool = False,
    shortcode: str | None = None,
    outcome: str | None = None,
    sort: str | None = None,
) -> Page[Item]:
    is_descending = order_of(sort, "inbound_messages", {"time": "id"}).is_descending
    await _catch_up(core)
    query = _LIST.format(
        which=_HANDLED if handled else IN_INBOX,
        place="id" if handled or sort else _URGENCY,
        beyond="<" if is_descending else ">",
        way="DESC" if is_descending else "ASC",
    )
    start = cursor or (2**62 if is_descending else 0)
    async with core.database.patient() as sql:
        rows = await sql.fetch(query, start, limit + 1, shortcode, outcome)
        items = await _items(sql, core.revision, rows[:limit])
    return Page(items, rows[limit - 1]["place"] if len(rows) > limit else None)


async def _items(sql: Sql, revision: Revision, rows: list[Record]) -> list[Item]:
    leaving = list(await rereading.wishes_to_leave(sql, revision, rows))
    billed = {row[0]: row[1:] for row in await sql.fetch(_BILLED_SINCE, leaving)}
    replies = await sql.fetch(_REPLIES, [row["id"] for row in rows])
    sent = await exchanges.by_id(sql, [each["message_id"] for each in replies])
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
                replies=[
                    message
                    for text_id, message_id in replies
                    if text_id == row["id"] and (message := sent[message_id].message)
                ],
            )
        )
    return items


async def handle(core: Core, message_id: int, *, unsubscribe: bool = False) -> None:
    """`unsubscribe` takes it for a STOP, so that what was billed since is flagged for refund."""
    await _catch_up(core)
    async with core.transaction() as tx:
        row = await _text(tx, message_id)
        await subscribers.lock(tx, [row["subscriber_id"]])
        if unsubscribe:
            wish = (await rereading.wishes_to_leave(tx.sql, tx.revision, [row])).get(message_id)
            # Just after it, since version 1 may have taken this very text for a join.
            asked_at = row["sent_at"] + timedelta(milliseconds=1)
            for channel in (wish.channels if wish else ()) or [None]:
                await unsubscribe_locked(tx, row["subscriber_id"], channel, asked_at)
        await _mark_handled(tx, message_id)


async def reply(
    core: Core, message_id: int, order: Reply, *, idempotency_key: str | None = None
) -> int:
    """Queues a free message from the shortcode that they wrote to, and gives its id."""
    check_text(order.text)
    async with core.transaction() as tx:
        request = message_id, order
        return await idempotency.once(
            tx, "inbox reply", idempotency_key, request, lambda: _reply(tx, message_id, order)
        )


async def _reply(tx: Transaction, message_id: int, order: Reply) -> int:
    row = await _text(tx, message_id)
    await subscribers.lock(tx, [row["subscriber_id"]])  # so that it cannot be erased meanwhile
    if (msisdn := await tx.sql.fetchval(_NUMBER, row["subscriber_id"])) is None:
        raise Refusal(phrase("The number has been erased, so there is nobody to reply to."))
    gateway = _free_way_back(tx, row, msisdn, tx.catalogue.outgoing(order.text))
    message = free_messages.NewMessage(
        gateway=gateway, to=f"+{msisdn}", sender=row["shortcode"], text=order.text
    )
    reply_id = await free_messages.queue(tx, message)
    query = "INSERT INTO inbox_replies VALUES ($1, $2, $3)"
    await tx.sql.execute(query, reply_id, message_id, audit.actor.get())
    if order.handled:
        await _mark_handled(tx, message_id)
    return reply_id


def _free_way_back(tx: Transaction, text: Record, msisdn: str, words: str) -> str | None:
    """The gateway that their text came by, if it can carry this for free. None is by a route."""
    name = tx.revision.past.present_gateway(text["gateway"])
    gateway, fault = tx.catalogue.gateways.get(name), None
    if gateway and gateway.free_service is not None:
        fault = gateway.fault_in(text["shortcode"], words, None)
        if fault is None:
            return name
    if routing.route_to(tx.catalogue, msisdn, text["shortcode"], words):
        return None
    raise Refusal(
        fault
        or phrase(
            "Nothing was sent, because the gateway {name} has no way to send it for free. "
            "An admin can give it a client id for free messages, or add a route.",
            name=name,
        )
    )


async def _text(tx: Transaction, message_id: int) -> Record:
    if (row := await tx.sql.fetchrow(_TEXT, message_id)) is None:
        raise NotFound(phrase("There is no text {id} in the inbox.", id=message_id))
    return row


async def _mark_handled(tx: Transaction, message_id: int) -> None:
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
