"""Answering a complaint: choosing its charges, asking for their refund, and gathering evidence."""

from datetime import datetime
from typing import Annotated

from msgspec import Meta, Struct

from engine.core import Core, Transaction
from engine.database.pool import Sql
from engine.errors import NotFound, Refusal, phrase
from engine.finance import charge_states, refund_requests
from engine.finance.charge_states import Charge, Group, Sum
from engine.finance.periods import parse_month
from engine.finance.refund_requests import RefundRequest
from engine.records import idempotency
from engine.staff import audit
from engine.support import charges, lookups

MOST_CHARGES = 1000


class Selection(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Charges of one person: those with these ids, and all of `msisdn`'s in these groups."""

    charge_ids: list[Annotated[int, Meta(ge=0, le=2**53)]] = []
    msisdn: str | None = None
    groups: list[Group] = []


class NewRefundRequest(Selection, frozen=True, kw_only=True, forbid_unknown_fields=True):
    why: str


class Chosen(Struct, frozen=True):
    msisdn: str | None  # None once erased
    charges: list[Charge]  # oldest first


class Evidence(Struct, frozen=True):
    msisdn: str | None
    made_at: datetime
    made_by: str
    sums: list[Sum]
    total: Sum
    charges: list[charges.ExplainedCharge]


async def chosen(core: Core, selection: Selection) -> Chosen:
    msisdn = await _number_in(core, selection)
    async with core.database.connection() as sql:
        return await _chosen(sql, selection, msisdn)


async def ask_for_refund(
    core: Core, order: NewRefundRequest, *, idempotency_key: str | None = None
) -> RefundRequest:
    """Of the chosen charges, it takes those that have something left and are not waiting."""
    msisdn = await _number_in(core, order)
    async with core.transaction() as tx:
        request_id = await idempotency.once(
            tx, "refund request", idempotency_key, order, lambda: _ask(tx, order, msisdn)
        )
        return await refund_requests.one(tx.sql, request_id)


async def _ask(tx: Transaction, order: NewRefundRequest, msisdn: str | None) -> int:
    found = await _chosen(tx.sql, order, msisdn)
    return await refund_requests.ask(tx, [each.id for each in found.charges], order.why)


async def evidence(core: Core, selection: Selection) -> Evidence:
    msisdn = await _number_in(core, selection)
    async with core.database.patient() as sql:
        found = await _chosen(sql, selection, msisdn)
        explained = await charges.explained(core, sql, found.charges)
    sums = charge_states.sums_of(found.charges)
    total = charge_states.total(sums)
    return Evidence(found.msisdn, core.clock.now(), audit.actor.get(), sums, total, explained)


async def _number_in(core: Core, selection: Selection) -> str | None:
    """Checks the selection, and gives its number as that is stored."""
    if max(len(selection.charge_ids), len(selection.groups)) > MOST_CHARGES:
        raise _too_many()
    if not (selection.charge_ids or selection.groups):
        raise Refusal(phrase("Choose some charges, a month or a service first."))
    for group in selection.groups:
        if group.month is not None:
            parse_month(group.month)
    if selection.msisdn is not None:
        return (await lookups.subscriber(core, selection.msisdn)).msisdn
    if selection.groups:
        raise Refusal(phrase("A month or a service can be chosen only with a phone number."))
    return None


async def _chosen(sql: Sql, selection: Selection, msisdn: str | None) -> Chosen:
    ids, owners = set(selection.charge_ids), await lookups.rows_of(sql, msisdn) if msisdn else []
    if selection.groups:
        ids.update(await charge_states.ids_in(sql, owners, selection.groups, MOST_CHARGES + 1))
    if len(ids) > MOST_CHARGES:
        raise _too_many()
    found = await charge_states.by_id(sql, ids)
    if missing := ids - found.keys():
        raise NotFound(phrase("There is no charge {id}.", id=min(missing)))
    if not found:
        raise NotFound(phrase("They have no such charges."))
    owners += [each.subscriber_id for each in found.values()]
    person = await refund_requests.person_of(sql, owners)
    number = await sql.fetchval("SELECT msisdn FROM subscribers WHERE id = $1", person)
    return Chosen(number, sorted(found.values(), key=lambda c: (c.occurred_at, c.id)))


def _too_many() -> Refusal:
    return Refusal(
        phrase("Choose at most {count} charges at a time, such as one month's.", count=MOST_CHARGES)
    )
