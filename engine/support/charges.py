"""All that explains a charge: its message, the consent, the callbacks and the ledger's entries."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date, datetime
from typing import Literal

from msgspec import Struct
from msgspec.structs import asdict, replace

from engine.core import Core
from engine.database.pool import Sql
from engine.errors import NotFound, phrase
from engine.finance import charge_states, corrections, refund_requests
from engine.finance.charge_states import Charge
from engine.support import callbacks, consents, exchanges
from engine.support.consents import Consent
from engine.support.exchanges import Exchange, OurMessage, TheirText

_MOST_REPORTS = 300  # of one message, which may have 255 parts

_NUMBERS = """
    SELECT s.id, coalesce((SELECT msisdn FROM subscribers WHERE id = s.merged_into), s.msisdn)
    FROM subscribers s WHERE s.id = ANY($1)
"""

# The texts that the replies $2 answer.
_ORDERS = (
    "SELECT reply_id, id FROM inbound_messages WHERE subscriber_id = ANY($1) AND reply_id = ANY($2)"
)

# The callbacks that brought these texts, and those that reported on these messages.
_CALLBACKS = f"""
    SELECT 'text', id, NULL::bigint, gateway, received_at, NULL::timestamptz, NULL, NULL, raw
    FROM inbound_messages WHERE id = ANY($1)
    UNION ALL
    SELECT 'report', message_id, r.id, gateway, received_at, reported_at, status, reason, raw
    FROM unnest($1::bigint[]) AS m (id), LATERAL (
        SELECT * FROM delivery_reports WHERE message_id = m.id
        ORDER BY id + 0 LIMIT {_MOST_REPORTS}) r
"""

_ENTRIES = """
    SELECT message_id, step, state, quantity, coalesce(refund_cents, quantity * price_cents),
        reason, day, posting_day, occurred_at, recorded_at, delivery_report_id, made_by, why
    FROM ledger_entries e LEFT JOIN LATERAL (
        SELECT made_by, why FROM ledger_notes WHERE message_id = e.message_id AND step = e.step
        OFFSET 0) note ON true
    WHERE message_id = ANY($1) ORDER BY message_id, step
"""

_FLAGS = """
    SELECT message_id, kind, detail, raised_at, resolved_at FROM flags
    WHERE message_id = ANY($1) ORDER BY id + 0
"""


class Callback(Struct, frozen=True):
    kind: Literal["text", "report"]
    message_id: int  # the text that it brought, or the message that it reports on
    report_id: int | None
    gateway: str
    received_at: datetime
    reported_at: datetime | None
    status: str | None
    reason: str | None
    raw: str | None  # with secrets hidden; None once it is erased, or past its retention time


class LedgerEntry(Struct, frozen=True):
    step: int
    state: str
    quantity: int  # -1 takes the charge out of the state again
    amount_cents: int
    reason: str | None
    day: date
    posting_day: date  # later than `day` if that month had been closed
    occurred_at: datetime
    recorded_at: datetime
    delivery_report_id: int | None
    made_by: str | None  # these two are for an entry that was made by hand
    why: str | None


class ChargeFlag(Struct, frozen=True):
    kind: str
    detail: str
    raised_at: datetime
    resolved_at: datetime | None


class ExplainedCharge(Charge, frozen=True):
    msisdn: str | None  # None once erased
    text: TheirText | None  # None for a push
    message: OurMessage | None  # None if a billed text got no reply
    consent: Consent | None
    callbacks: list[Callback]  # of the charge itself
    consent_callbacks: list[Callback]  # of the other texts and messages in `consent`
    entries: list[LedgerEntry]
    refunds: list[LedgerEntry]
    refund_requests: list[refund_requests.RefundRequest]
    flags: list[ChargeFlag]
    can_be_settled_as: list[str]


async def one(core: Core, charge_id: int) -> ExplainedCharge:
    async with core.database.patient() as sql:
        found = await explained(core, sql, (await charge_states.by_id(sql, [charge_id])).values())
    if not found:
        raise NotFound(phrase("There is no charge {id}.", id=charge_id))
    return found[0]


async def explained(core: Core, sql: Sql, charges: Collection[Charge]) -> list[ExplainedCharge]:
    """It takes the same few queries, however many charges there are."""
    ids, owners = [each.id for each in charges], {each.subscriber_id for each in charges}
    numbers = dict(map(tuple, await sql.fetch(_NUMBERS, owners)))
    own = await _exchanges(sql, ids, owners)
    consent_of = await _consents(sql, charges, own)
    behind = {each: _ids_behind(consent_of[each]) - set(_ids_in(own[each])) for each in ids}
    wanted = {each for charge in ids for each in (*_ids_in(own[charge]), *behind[charge])}
    callbacks_of = await _callbacks(core, sql, wanted)
    entries, flags = await entries_of(sql, ids), defaultdict(list)
    for message_id, *values in await sql.fetch(_FLAGS, ids):
        flags[message_id].append(ChargeFlag(*values))
    requests = [(each, set(each.charge_ids)) for each in await refund_requests.of_charges(sql, ids)]
    settleable = {
        state: await corrections.can_be_settled(sql, ids, state) for state in ("billed", "failed")
    }
    return [
        ExplainedCharge(
            **asdict(charge),
            msisdn=numbers[charge.subscriber_id],
            text=own[charge.id].text,
            message=own[charge.id].message,
            consent=consent_of[charge.id],
            callbacks=[c for each in _ids_in(own[charge.id]) for c in callbacks_of[each]],
            consent_callbacks=[c for each in sorted(behind[charge.id]) for c in callbacks_of[each]],
            entries=entries[charge.id],
            refunds=[each for each in entries[charge.id] if each.state == "refunded"],
            refund_requests=[each for each, its in requests if charge.id in its],
            flags=flags[charge.id],
            can_be_settled_as=[state for state, able in settleable.items() if charge.id in able],
        )
        for charge in charges
    ]


async def entries_of(sql: Sql, ids: Collection[int]) -> dict[int, list[LedgerEntry]]:
    entries = defaultdict(list)
    for charge_id, *values in await sql.fetch(_ENTRIES, ids):
        entries[charge_id].append(LedgerEntry(*values))
    return entries


async def _exchanges(sql: Sql, ids: list[int], owners: set[int]) -> dict[int, Exchange]:
    """What each charge is for. A reply comes with the text that ordered it."""
    order_of = dict(map(tuple, await sql.fetch(_ORDERS, owners, ids)))
    said = await exchanges.by_id(sql, [order_of.get(each, each) for each in ids])
    return {each: said.get(order_of.get(each, each), Exchange(None, None)) for each in ids}


async def _consents(
    sql: Sql, charges: Collection[Charge], own: dict[int, Exchange]
) -> dict[int, Consent | None]:
    pushed = {
        each.id: (message.subscription_id, message.sent_at or each.occurred_at)
        for each in charges
        if (message := own[each.id].message) and message.subscription_id
    }
    joins = dict(zip(pushed, await consents.of_pushed(sql, pushed.values()), strict=True))
    orders = await consents.of_orders(sql, own.values())
    return {
        charge_id: orders[exchange.text.id] if exchange.text else joins.get(charge_id)
        for charge_id, exchange in own.items()
    }


async def _callbacks(core: Core, sql: Sql, ids: Collection[int]) -> dict[int, list[Callback]]:
    secrets, found = callbacks.secrets_of(core), defaultdict(list)
    for row in await sql.fetch(_CALLBACKS, ids):
        callback = Callback(*row)
        found[callback.message_id].append(
            replace(callback, raw=callbacks.readable(row["raw"], secrets))
        )
    return found


def _ids_in(exchange: Exchange) -> Iterator[int]:
    return (each.id for each in (exchange.text, exchange.message) if each)


def _ids_behind(consent: Consent | None) -> set[int]:
    if consent is None:
        return set()
    stops = [consent.ending.stop] if consent.ending and consent.ending.stop else []
    return {each for exchange in (*consent.exchanges, *stops) for each in _ids_in(exchange)}
