"""Every text that came in and every message that went out, as one list."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, get_args

from msgspec import Struct, convert

from engine.core import Core
from engine.database.pool import Sql
from engine.errors import NotFound, Refusal, phrase
from engine.gateways.adapter import Incoming
from engine.gateways.smpp.reading import matchable
from engine.inbound import repeats
from engine.inbound.case import Outcome
from engine.records import scanning
from engine.records.paging import Page, order_of
from engine.records.scanning import Days, Walk
from engine.sms.numbers import spellings

Direction = Literal["in", "out"]
MessageState = Literal[
    "queued", "sending", "sent", "in_doubt", "delivered", "failed", "expired", "cancelled"
]
STATES: tuple[str, ...] = get_args(MessageState)
OUTCOMES = tuple(each.value for each in Outcome if each is not Outcome.NEEDS_CONTENT)

_MOST_IDS = 10_000  # one call to a gateway may carry many messages

# The text that the message `r` answers. It is nearly always the subscriber's last one before it.
_ANSWERED = """
    SELECT {} FROM inbound_messages WHERE r.kind = 'reply' AND subscriber_id = r.subscriber_id
        AND id + 0 < r.id AND reply_id = r.id ORDER BY id + 0 DESC LIMIT 1
"""
_PUSHED_TO = "SELECT channel FROM pushes WHERE id = r.push_id"
_NOTICE_OF = "SELECT channel FROM subscriptions WHERE id = r.subscription_id"
_SERVICE = f"coalesce(({_PUSHED_TO}), ({_NOTICE_OF}), ({_ANSWERED.format('service')}))"

# The lines with the ids $1. A charge is billed until all of it has been refunded.
_LINES = f"""
    SELECT line.*, (SELECT msisdn FROM subscribers WHERE id = subscriber_id),
           coalesce(head.price_cents, 0) AS price_cents, CASE
               WHEN head.state = 'refunded' AND head.quantity < 1 THEN 'billed'
               WHEN head.quantity < 0 THEN 'spared' ELSE head.state END AS charge
    FROM (
        SELECT id, 'in' AS direction, 'received' AS kind, received_at AS at, subscriber_id,
               shortcode, service, text, outcome AS state, NULL AS reason, gateway,
               NULL::bigint AS push_id, reply_id, NULL::bigint AS answers_id, NULL AS reference,
               array_remove(ARRAY[gateway_id], NULL) AS gateway_ids
        FROM inbound_messages WHERE id = ANY($1)
        UNION ALL
        SELECT id, 'out', kind, created_at, subscriber_id, sender, {_SERVICE},
               coalesce(text, (SELECT text FROM pushes WHERE id = r.push_id), ''), state, reason,
               gateway, push_id, NULL, ({_ANSWERED.format("id")}), reference,
               ARRAY(SELECT coalesce(spelling, gateway_id) COLLATE "default" FROM message_parts
                     WHERE message_id = r.id AND gateway_id IS NOT NULL ORDER BY part)
        FROM messages r WHERE id = ANY($1)
    ) line LEFT JOIN LATERAL (
        SELECT state, quantity, price_cents FROM ledger_entries WHERE message_id = line.id
        ORDER BY step DESC LIMIT 1) head ON true
    ORDER BY array_position($1, line.id)
"""

# The messages with our reference $1, with one of the gateway's ids $2, or with a retry key of $3.
_KNOWN_AS = f"""
    SELECT id FROM messages WHERE reference = $1
    UNION ALL SELECT message_id FROM message_parts WHERE gateway_id = ANY($2)
        AND ($1 IN (gateway_id, spelling) OR (spelling IS NOT NULL AND gateway_id = $4))
    UNION ALL SELECT id FROM inbound_messages WHERE retry_key = ANY($3)
    LIMIT {_MOST_IDS}
"""

# The rows of the numbers $1, and those that have been merged into them.
_OWNERS = """
    WITH own AS (SELECT id FROM subscribers WHERE msisdn = ANY($1))
    SELECT id FROM own
    UNION SELECT id FROM subscribers WHERE merged_into = ANY(ARRAY(SELECT id FROM own))
"""


class LoggedMessage(Struct, frozen=True):
    id: int
    direction: Direction
    kind: str  # "received", "reply", "push" or "free"
    at: datetime  # when it came, or was ordered
    msisdn: str | None  # None once erased
    shortcode: str | None  # or the sender's name
    service: str | None
    text: str
    state: str  # of a text that came in: what was made of it
    reason: str | None
    price_cents: int
    charge: str | None  # its state, if there is one. A charge has its message's id
    push_id: int | None
    reply_id: int | None  # our reply to this text
    answers_id: int | None  # the text that this is the reply to
    gateway: str | None
    gateway_ids: list[str]
    reference: str | None


class Filters(Struct, frozen=True, kw_only=True):
    number: str | None = None
    service: str | None = None
    direction: Direction | None = None
    state: str | None = None
    is_paid: bool | None = None
    days: Days = Days()
    push_id: int | None = None
    message_id: int | None = None
    reference: str | None = None  # ours, or the gateway's id


async def listed(
    core: Core, filters: Filters, sort: str | None, cursor: int | None, limit: int
) -> Page[LoggedMessage]:
    """A page may be short, or empty, and still have a next one: see `scanning`."""
    if filters.state and filters.state not in (*STATES, *OUTCOMES):
        raise Refusal(phrase("A message cannot be in that state."))
    order = order_of(sort, "messages", {"time": "id"})
    start, end = filters.days.moments(core.revision.calendar)
    async with core.database.patient() as sql:
        values = {
            "service": filters.service,
            "state": filters.state,
            "push_id": filters.push_id,
            "start": start,
            "end": end,
            "owners": await _owners(core, sql, filters.number),
            "ids": await _ids(core, sql, filters),
        }
        walks = await _walks(core, sql, filters)
        found = await scanning.find(
            sql, walks, values, cursor, limit, is_descending=order.is_descending
        )
        return Page(await with_ids(sql, found.ids), found.next_cursor)


async def one(core: Core, message_id: int) -> LoggedMessage:
    async with core.database.connection() as sql:
        found = await with_ids(sql, [message_id])
    if not found:
        raise NotFound(phrase("There is no message with the id {id}.", id=message_id))
    return found[0]


async def with_ids(sql: Sql, ids: Sequence[int]) -> list[LoggedMessage]:
    return [convert(dict(row), LoggedMessage) for row in await sql.fetch(_LINES, ids)]


async def known_as(core: Core, sql: Sql, reference: str) -> list[int]:
    """The messages that have this as our reference or as their gateway's id, the newest first."""
    revision, plain = core.revision, matchable(reference)
    # A text's id at its gateway has no index, but its retry key is made of it.
    text = Incoming(reference, "", "", "", None, None, b"")
    identities = [repeats.identify(revision, name, text) for name in revision.catalogue.gateways]
    keys = [key for each in identities for key in (each.retry_key, *each.former_keys)]
    forms = [reference, plain, matchable(reference, 16)]
    rows = await sql.fetch(_KNOWN_AS, reference, forms, keys, plain)
    return sorted({row[0] for row in rows}, reverse=True)


async def _owners(core: Core, sql: Sql, number: str | None) -> list[int]:
    if not number:
        return []
    rows = await sql.fetch(_OWNERS, spellings(number, core.revision.catalogue.country))
    return [row[0] for row in rows]


async def _ids(core: Core, sql: Sql, filters: Filters) -> list[int]:
    if not filters.reference:
        return [] if filters.message_id is None else [filters.message_id]
    ids = await known_as(core, sql, filters.reference)
    return [each for each in ids if filters.message_id in (None, each)]


async def _walks(core: Core, sql: Sql, filters: Filters) -> list[Walk]:
    service, catalogue, calendar = filters.service, core.revision.catalogue, core.revision.calendar
    indexed = _all_of(
        filters.number and "subscriber_id = ANY(:owners)",
        (filters.reference or filters.message_id is not None) and "id = ANY(:ids)",
    )
    wants_in = filters.direction != "out" and filters.state not in STATES
    wants_out = filters.direction != "in" and filters.state not in OUTCOMES
    is_of_service = service and f"{_SERVICE} = :service"

    if filters.push_id is not None:
        # A push's messages are all of one time, and its index has them by subscriber.
        walk = Walk(
            table="messages",
            indexed=f"push_id = :push_id AND {indexed}",
            wanted=_all_of(_outgoing(filters), is_of_service),
            key="subscriber_id",
            probes=bool(service),
        )
        return [walk] if wants_out else []

    texts = await scanning.ids_during(
        sql, "inbound_messages", "received_at", filters.days, calendar
    )
    ours = await scanning.ids_during(sql, "messages", "created_at", filters.days, calendar)
    walks, key = [], "id + 0" if filters.number else "id"  # as a subscriber's index has it
    if wants_in:
        wanted = _incoming(filters)
        walks.append(
            Walk(table="inbound_messages", indexed=indexed, wanted=wanted, key=key, keys=texts)
        )
    if wants_out and (not service or indexed != "true"):
        wanted = _all_of(_outgoing(filters), is_of_service)
        walks.append(Walk(table="messages", indexed=indexed, wanted=wanted, key=key, keys=ours))
    elif wants_out:
        walks.append(_replies_of_service(filters, texts))
        if service not in catalogue.keywords or service in catalogue.channels:
            walks.append(_sent_to_channel(filters, ours))
    return walks


def _replies_of_service(filters: Filters, keys: range) -> Walk:
    """A reply does not name its service, so it is found through the text that it answers."""
    reply = f"SELECT {_outgoing(filters, 'm')} FROM messages m WHERE m.id = r.reply_id"
    return Walk(
        table="inbound_messages",
        indexed="true",
        wanted=f"r.service = :service AND ({reply})",
        keys=keys,
        follower="reply_id",
        probes=filters.state is not None or filters.is_paid is not None,
    )


def _sent_to_channel(filters: Filters, keys: range) -> Walk:
    pushed = "r.push_id IN (SELECT id FROM pushes WHERE channel = :service)"
    noticed = f"r.kind = 'free' AND ({_NOTICE_OF}) = :service"
    wanted = _all_of(_outgoing(filters), f"({pushed} OR {noticed})")
    return Walk(table="messages", indexed="true", wanted=wanted, keys=keys)


def _incoming(filters: Filters) -> str:
    charged = "SELECT true FROM ledger_entries WHERE message_id = r.id AND step = 0"
    is_paid = f"(r.billing = 'mo' AND ({charged})) IS {'' if filters.is_paid else 'NOT '}true"
    return _all_of(
        "r.received_at >= :start AND r.received_at < :end",
        filters.service and "r.service = :service",
        filters.state and "r.outcome = :state",
        filters.is_paid is not None and is_paid,
    )


def _outgoing(filters: Filters, row: str = "r") -> str:
    return _all_of(
        f"{row}.created_at >= :start AND {row}.created_at < :end",
        filters.state and f"{row}.state = :state",
        filters.is_paid is not None and f"{row}.price_cents {'>' if filters.is_paid else '='} 0",
    )


def _all_of(*conditions: str | bool | None) -> str:
    """Those that are given, and not merely empty or false."""
    return " AND ".join(each for each in conditions if each and isinstance(each, str)) or "true"
