"""Refunds that support asks for, and finance approves or declines.

A request names some charges of one person, each with all that was left of it then. It moves no
money. Approving it refunds what is left of each charge now, which is less if some of it has been
refunded in another way meanwhile, or a late report has failed it.

Asking and deciding take the person's lock first, as every other refund does, and only then read
the ledger and the request. So whatever races or repeats, each sees what the one before it did.
"""

from collections.abc import Collection
from datetime import datetime
from typing import Literal

from msgspec import Struct, convert

from engine.core import Core, Transaction
from engine.database.pool import Sql, execute_for
from engine.errors import Cents, Conflict, NotFound, Refusal, phrase
from engine.finance import charge_states, corrections
from engine.records import subscribers
from engine.records.paging import Page, order_of, page_of
from engine.staff import audit

State = Literal["waiting", "approved", "declined"]

_REQUESTS = """
    SELECT *, ARRAY(
        SELECT charge_id FROM requested_refunds WHERE request_id = r.id ORDER BY 1) AS charge_ids, (
        SELECT coalesce(sum(refunded_cents), 0) FROM requested_refunds WHERE request_id = r.id
    ) AS refunded_cents, (
        SELECT coalesce((SELECT msisdn FROM subscribers WHERE id = s.merged_into), msisdn)
        FROM subscribers s WHERE id = r.subscriber_id) AS msisdn
    FROM refund_requests r
"""
_OF_CHARGES = "id = ANY(ARRAY(SELECT request_id FROM requested_refunds WHERE charge_id = ANY($2)))"
_SORTS = {"time": "id", "amount": "asked_cents"}

_WAITING = """
    SELECT count(*), coalesce(sum(asked_cents), 0)::bigint FROM refund_requests
    WHERE state = 'waiting'
"""

# The people whose rows these are. A number once stored in a national form has two.
_PEOPLE = "SELECT DISTINCT coalesce(merged_into, id) FROM subscribers WHERE id = ANY($1)"

_ASK = """
    INSERT INTO refund_requests (subscriber_id, state, asked_cents, why, asked_by, asked_at)
    VALUES ($1, 'waiting', $2, $3, $4, $5) RETURNING id
"""
_ADD_CHARGES = "INSERT INTO requested_refunds SELECT $1, * FROM unnest($2::bigint[], $3::int[])"

# Closes the request $1. The charges $6 got the refunds $7, and its others nothing.
_DECIDE = """
    WITH closed AS (
        UPDATE refund_requests SET state = $2, answer = $3, decided_by = $4, decided_at = $5
        WHERE id = $1)
    UPDATE requested_refunds
    SET refunded_cents = coalesce(($7::int[])[array_position($6::bigint[], charge_id)], 0)
    WHERE request_id = $1
"""


class RefundRequest(Struct, frozen=True):
    id: int
    msisdn: str | None  # None once erased
    state: State
    charge_ids: list[int]
    asked_cents: int
    refunded_cents: int  # by approving this request
    why: str
    asked_by: str
    asked_at: datetime
    answer: str  # why it was declined
    decided_by: str | None
    decided_at: datetime | None


class Waiting(Struct, frozen=True):
    count: int
    cents: int


async def ask(tx: Transaction, charge_ids: Collection[int], why: str) -> int:
    """Gives the new request's id. It leaves out charges that wait already, or have nothing left."""
    why = corrections.checked_reason(why)
    person = await person_of(tx.sql, await _lock_owners(tx, charge_ids))
    charges = (await charge_states.by_id(tx.sql, charge_ids)).values()
    asked = [(each.id, each.refundable_cents) for each in charges if each.can_be_requested]
    if not asked:
        raise Conflict(why_none_can_be_requested(charges))
    amount = Cents(sum(cents for _, cents in asked))
    request_id: int = await tx.sql.fetchval(_ASK, person, amount, why, audit.actor.get(), tx.now)
    await execute_for(tx.sql, _ADD_CHARGES, asked, request_id)
    await audit.record(tx, "refund requested", f"request {request_id}, {amount}")
    return request_id


def why_none_can_be_requested(charges: Collection[charge_states.Charge]) -> str:
    if any(each.waiting_request_id for each in charges):
        return phrase("A refund of these charges has been asked for already, and is waiting.")
    return phrase("There is nothing to refund: these charges were not billed, or are refunded.")


async def person_of(sql: Sql, subscriber_ids: Collection[int]) -> int:
    people = await sql.fetch(_PEOPLE, subscriber_ids)
    if len(people) != 1:
        raise Refusal(phrase("Choose the charges of one subscriber."))
    return int(people[0][0])


async def approve(core: Core, request_id: int) -> RefundRequest:
    """This records the refunds, and does not pay them. Approving again changes nothing."""
    async with core.transaction() as tx:
        request = await _locked(tx, request_id)
        if _is_open_to(request, "approved"):
            charges = (await charge_states.by_id(tx.sql, request.charge_ids)).values()
            due = {each.id: each.refundable_cents for each in charges if each.refundable_cents}
            await corrections.refund_in_full(tx, due, request.why)
            await _decide(tx, request_id, "approved", "", due)
            subject = f"request {request_id}, {Cents(sum(due.values()))}"
            await audit.record(tx, "refund approved", subject)
        return await one(tx.sql, request_id)


async def decline(core: Core, request_id: int, why: str) -> RefundRequest:
    """Its charges can then be asked for again. Declining again changes nothing."""
    why = corrections.checked_reason(why)
    async with core.transaction() as tx:
        if _is_open_to(await _locked(tx, request_id), "declined"):
            await _decide(tx, request_id, "declined", why, {})
            await audit.record(tx, "refund declined", f"request {request_id}")
        return await one(tx.sql, request_id)


def _is_open_to(request: RefundRequest, decision: State) -> bool:
    """False if it has been decided so already. The opposite decision is a conflict."""
    if request.state == "approved" and decision != "approved":
        raise Conflict(phrase("{name} has approved this request already.", name=request.decided_by))
    if request.state == "declined" and decision != "declined":
        raise Conflict(phrase("{name} has declined this request already.", name=request.decided_by))
    return request.state == "waiting"


async def _decide(
    tx: Transaction, request_id: int, state: State, answer: str, refunds: dict[int, int]
) -> None:
    decision = state, answer, audit.actor.get(), tx.now
    await tx.sql.execute(_DECIDE, request_id, *decision, list(refunds), list(refunds.values()))


async def _locked(tx: Transaction, request_id: int) -> RefundRequest:
    await _lock_owners(tx, (await one(tx.sql, request_id)).charge_ids)
    return await one(tx.sql, request_id)


async def _lock_owners(tx: Transaction, charge_ids: Collection[int]) -> set[int]:
    charges = await charge_states.by_id(tx.sql, charge_ids)
    owners = {each.subscriber_id for each in charges.values()}
    await subscribers.lock(tx, owners)
    return owners


async def one(sql: Sql, request_id: int) -> RefundRequest:
    if found := await _read(sql, "id = $2", 1, request_id):
        return found[0]
    raise NotFound(phrase("There is no refund request {id}.", id=request_id))


async def listed(
    core: Core, state: State | None, cursor: int | None, limit: int, *, sort: str | None = None
) -> Page[RefundRequest]:
    query = f"{_REQUESTS} WHERE state = $1 OR $1 IS NULL"
    order = order_of(sort, "refund_requests", _SORTS)
    return await page_of(core, RefundRequest, query, cursor, limit, state, order=order)


async def of_subscribers(sql: Sql, ids: Collection[int], limit: int) -> list[RefundRequest]:
    return await _read(sql, "subscriber_id = ANY($2)", limit, ids)


async def of_charges(sql: Sql, ids: Collection[int]) -> list[RefundRequest]:
    return await _read(sql, _OF_CHARGES, None, ids)


async def _read(sql: Sql, which: str, limit: int | None, *values: object) -> list[RefundRequest]:
    rows = await sql.fetch(f"{_REQUESTS} WHERE {which} ORDER BY id DESC LIMIT $1", limit, *values)
    return [convert(dict(row), RefundRequest) for row in rows]


async def waiting(sql: Sql) -> Waiting:
    [row] = await sql.fetch(_WAITING)
    return Waiting(*row)
