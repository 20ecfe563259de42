"""Looking up a subscriber or a message."""

from datetime import date, datetime

from msgspec import Struct, convert

from billing import ledger_store
from engine.core import Core
from engine.database.pool import Sql
from engine.errors import NotFound, phrase
from engine.records.paging import Page, page_of
from engine.sms.numbers import spellings
from subscriptions import store
from subscriptions.machine import EndReason, State, as_of

_MESSAGE = """
    SELECT m.id, m.kind, m.state, m.reason, s.msisdn AS to, m.sender, m.gateway, m.push_id,
           coalesce(m.text, p.text) AS text, m.price_cents, m.created_at, m.sent_at, m.settled_at
    FROM messages m
    JOIN LATERAL (SELECT msisdn FROM subscribers WHERE id = m.subscriber_id OFFSET 0) s ON true
    LEFT JOIN pushes p ON p.id = m.push_id WHERE m.id = $1
"""

_SKIPPED = "SELECT * FROM skips WHERE subscription_id = ANY($1) ORDER BY month"

_ROWS_OF = """
    WITH own AS (SELECT id FROM subscribers WHERE msisdn = $1)
    TABLE own UNION ALL SELECT id FROM subscribers WHERE merged_into = (TABLE own)
"""


class Message(Struct, frozen=True):
    id: int
    kind: str
    state: str
    reason: str | None
    to: str | None
    sender: str | None
    gateway: str | None
    push_id: int | None
    text: str | None
    price_cents: int
    created_at: datetime
    sent_at: datetime | None
    settled_at: datetime | None


class Subscription(Struct, frozen=True, omit_defaults=True):
    channel: str
    state: State
    price_cents: int
    revision: int
    joined_at: datetime
    active_from: datetime | None
    ends_at: datetime | None
    paused_until: datetime | None
    ended_at: datetime | None
    end_reason: EndReason | None
    is_monthly: bool = False
    skipped_month: date | None = None  # the latest that they have asked to skip


class Subscriber(Struct, frozen=True):
    msisdn: str
    first_seen_at: datetime
    is_blocked: bool
    spent_this_month_cents: int
    subscriptions: list[Subscription]


async def message(core: Core, message_id: int) -> Message:
    async with core.database.connection() as sql:
        row = await sql.fetchrow(_MESSAGE, message_id)
    if row is None:
        raise NotFound(phrase("There is no message {id}.", id=message_id))
    return convert(dict(row), Message)


async def subscriber(core: Core, number: str) -> Subscriber:
    async with core.transaction() as tx:
        row = await tx.sql.fetchrow(
            "SELECT * FROM subscribers WHERE msisdn = ANY($1) AND merged_into IS NULL "
            "ORDER BY array_position($1, msisdn)",
            spellings(number, tx.catalogue.country),
        )
        if row is None:
            raise NotFound(phrase("That number has never been seen here."))
        spent = await ledger_store.spent(tx.sql, [row[0]], tx.revision.calendar.day(tx.now))
        latest = [as_of(each, tx.now) for each in await store.latest(tx.sql, [row[0]])]
        skips = await tx.sql.fetch(_SKIPPED, [each.id for each in latest])
    skipped = {skip["subscription_id"]: skip["month"] for skip in skips}
    subscriptions = [
        Subscription(
            s.channel,
            s.state,
            s.terms.price_cents,
            s.terms.revision,
            s.joined_at,
            None if s.state is State.AWAITING_CONFIRMATION else s.active_from,
            s.ends_at,
            s.paused_until,
            s.ended_at,
            s.end_reason,
            s.terms.is_monthly,
            skipped.get(s.id),
        )
        for s in latest
    ]
    return Subscriber(
        row["msisdn"],
        row["first_seen_at"],
        row["blocked_at"] is not None,
        spent[row[0]].month_cents,
        subscriptions,
    )


async def rows_of(sql: Sql, msisdn: str) -> list[int]:
    """The ids of a stored number's row, and of those from when it was kept in a national form."""
    return [row[0] for row in await sql.fetch(_ROWS_OF, msisdn)]


class Listed(Struct, frozen=True):
    id: int
    msisdn: str
    first_seen_at: datetime
    is_blocked: bool
    channels: list[str]


async def subscribers(
    core: Core, cursor: int | None, limit: int, *, blocked: bool = False
) -> Page[Listed]:
    query = f"""
        SELECT id, msisdn, first_seen_at, blocked_at IS NOT NULL AS is_blocked, ARRAY(
            SELECT channel FROM subscriptions WHERE subscriber_id = s.id AND state <> 'ended'
        ) AS channels
        FROM subscribers s WHERE msisdn IS NOT NULL {"AND blocked_at IS NOT NULL" * blocked}
    """
    return await page_of(core, Listed, query, cursor, limit)
