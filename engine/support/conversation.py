"""One subscriber's story: a row for each text with its reply, each other message, and each change
of a subscription that no text explains. A charge is in the row of what it is for.
"""

from datetime import datetime

from msgspec import Struct
from msgspec.structs import asdict

from engine.core import Core
from engine.finance import charge_states, refund_requests
from engine.finance.charge_states import Charge, Group, Sum
from engine.finance.periods import parse_month
from engine.records.paging import Page
from engine.support import charges, exchanges, lookups
from engine.support.exchanges import Exchange, OurMessage, TheirText

_LATEST_REQUESTS = 20

# `place` counts from the oldest row, so that a cursor stays true while new ones come. A change
# sorts before a message of the same moment, which is then the notice of it. $4 may name the charges
# whose rows alone are wanted.
_ROWS = """
    SELECT * FROM (
        SELECT *, row_number() OVER (ORDER BY at, is_change DESC, id) AS place FROM (
            SELECT id, received_at AS at, false AS is_change, reply_id FROM inbound_messages
            WHERE subscriber_id = ANY($1)
            UNION ALL
            SELECT id, coalesce(sent_at, created_at), false, NULL FROM messages
            WHERE subscriber_id = ANY($1) AND kind <> 'reply'
            UNION ALL
            SELECT e.id, e.at, true, NULL
            FROM subscriptions s, LATERAL (
                SELECT * FROM subscription_events WHERE subscription_id = s.id OFFSET 0) e
            WHERE s.subscriber_id = ANY($1) AND (e.event IN ('ended', 'billing_failed')
                OR (e.event IN ('joined', 'stopped') AND e.message_id IS NULL))) rows) placed
    WHERE place < $2
        AND ($4::bigint[] IS NULL OR (NOT is_change AND (id = ANY($4) OR reply_id = ANY($4))))
    ORDER BY place DESC LIMIT $3
"""

_CHANGES = """
    SELECT e.id, s.channel, e.event, CASE e.state WHEN 'ended' THEN s.end_reason END
    FROM subscription_events e, LATERAL (
        SELECT * FROM subscriptions WHERE id = e.subscription_id OFFSET 0) s
    WHERE e.id = ANY($1)
"""


class Change(Struct, frozen=True):
    channel: str
    event: str  # "joined" is by an import, and "stopped" by support
    end_reason: str | None


class ConversationRow(Struct, frozen=True):
    at: datetime
    text: TheirText | None = None
    message: OurMessage | None = None
    change: Change | None = None
    charge: Charge | None = None
    refunds: list[charges.LedgerEntry] = []


class Profile(lookups.Subscriber, frozen=True):
    blocked_because: str | None
    sums: list[Sum]  # for each month and service, the latest month first
    sums_by_month: list[Sum]
    sums_by_service: list[Sum]
    total: Sum
    refund_requests: list[refund_requests.RefundRequest]  # the latest


async def profile(core: Core, number: str) -> Profile:
    found = await lookups.subscriber(core, number)
    async with core.database.connection() as sql:
        ids = await lookups.rows_of(sql, found.msisdn)
        why = await sql.fetchval("SELECT max(blocked_why) FROM subscribers WHERE id = ANY($1)", ids)
        sums = await charge_states.sums(sql, ids)
        requests = await refund_requests.of_subscribers(sql, ids, _LATEST_REQUESTS)
    return Profile(
        **asdict(found),
        blocked_because=why or None,
        sums=sums,
        sums_by_month=charge_states.added(sums, lambda each: Group(month=each.month)),
        sums_by_service=charge_states.added(sums, lambda each: Group(service=each.service)),
        total=charge_states.total(sums),
        refund_requests=requests,
    )


async def rows(
    core: Core, number: str, cursor: int | None, limit: int, group: Group | None = None
) -> Page[ConversationRow]:
    """The latest first. With a group, only the rows of its charges."""
    if group and group.month is not None:
        parse_month(group.month)
    msisdn = (await lookups.subscriber(core, number)).msisdn
    async with core.database.patient() as sql:
        owners = await lookups.rows_of(sql, msisdn)
        only = await charge_states.ids_in(sql, owners, [group]) if group else None
        found = await sql.fetch(_ROWS, owners, cursor or 2**62, limit + 1, only)
        shown = found[:limit]
        said = await exchanges.by_id(sql, [row["id"] for row in shown if not row["is_change"]])
        changed = await sql.fetch(_CHANGES, [row["id"] for row in shown if row["is_change"]])
        charge_of = await charge_states.by_id(sql, list(said))
        refunded = [each.id for each in charge_of.values() if each.refunded_cents]
        entries = await charges.entries_of(sql, refunded)
    changes = {event_id: Change(*values) for event_id, *values in changed}

    def with_its_charge(at: datetime, exchange: Exchange) -> ConversationRow:
        ids = [each.id for each in (exchange.text, exchange.message) if each]
        charge = next((charge_of[each] for each in ids if each in charge_of), None)
        refunds = [e for each in ids for e in entries.get(each, ()) if e.state == "refunded"]
        return ConversationRow(at, exchange.text, exchange.message, None, charge, refunds)

    items = [
        ConversationRow(row["at"], change=changes[row["id"]])
        if row["is_change"]
        else with_its_charge(row["at"], said[row["id"]])
        for row in shown
    ]
    return Page(items, shown[-1]["place"] if len(found) > limit else None)
