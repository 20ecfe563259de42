"""How each charge stands now, read from its chain of ledger entries, and sums of charges."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from datetime import date, datetime
from typing import Literal

from asyncpg import Record
from msgspec import Struct

from engine.database.pool import Sql

# As in the ledger. A reservation that was given back, because nothing was sent, is "released".
State = Literal["pending", "billed", "failed", "expired", "refunded", "released"]

# Each charge's last entry before its refunds, with the sum of those.
_LAST_ENTRIES = """
    SELECT DISTINCT ON (message_id + 0) message_id AS id, subscriber_id, billing_type, service,
        shortcode, mobile_operator, day, occurred_at, price_cents, vat_basis_points, reason,
        CASE WHEN quantity < 0 THEN 'released' ELSE state END AS last_state,
        CASE WHEN quantity > 0 AND state = 'billed' THEN price_cents ELSE 0 END AS billed_cents,
        coalesce(sum(refund_cents) OVER (PARTITION BY message_id + 0), 0) AS refunded_cents
    FROM ledger_entries WHERE {column} = ANY($1)
    ORDER BY message_id + 0, state = 'refunded', step DESC
"""
_WAITING = (
    "SELECT request_id FROM requested_refunds WHERE charge_id = c.id AND refunded_cents IS NULL"
)

_BY_ID = f"""
    SELECT *, billed_cents - refunded_cents AS refundable_cents, ({_WAITING}) AS waiting_request_id,
        CASE refunded_cents WHEN price_cents THEN 'refunded' ELSE last_state END AS state
    FROM ({_LAST_ENTRIES.format(column="message_id")}) c ORDER BY id
"""

_THEIRS = f"""
    SELECT *, to_char(day, 'YYYY-MM') AS month
    FROM ({_LAST_ENTRIES.format(column="subscriber_id")}) c
"""

_SUMS = f"""
    SELECT month, service, count(*) FILTER (WHERE billed_cents > 0), sum(billed_cents)::bigint,
        sum(refunded_cents)::bigint,
        coalesce(sum(price_cents) FILTER (WHERE last_state = 'pending'), 0)
    FROM ({_THEIRS}) c WHERE last_state IN ('billed', 'pending') GROUP BY 1, 2 ORDER BY 1 DESC, 2
"""

# Those in any of the groups whose months are $2 and services $3.
_IN_GROUPS = f"""
    SELECT id FROM ({_THEIRS}) c WHERE EXISTS (
        SELECT FROM unnest($2::text[], $3::text[]) AS g (month, service)
        WHERE coalesce(g.month = c.month, true)
            AND coalesce(g.service = coalesce(c.service, ''), true))
    ORDER BY id + 0 LIMIT $4
"""


class Charge(Struct, frozen=True):
    id: int  # that of our message, or of their text where the text is what costs
    subscriber_id: int
    state: State  # one that is partly refunded is still billed
    reason: str | None
    billing_type: str
    service: str | None
    shortcode: str
    mobile_operator: str | None
    day: date  # in the books
    occurred_at: datetime
    price_cents: int
    vat_basis_points: int
    billed_cents: int
    refunded_cents: int
    refundable_cents: int
    waiting_request_id: int | None  # of a refund that finance has not decided yet

    @property
    def can_be_requested(self) -> bool:
        return self.refundable_cents > 0 and self.waiting_request_id is None


class Group(Struct, frozen=True):
    """The charges of a month, of a service, or of both. None stands for every one."""

    month: str | None = None
    service: str | None = None  # empty for texts that were billed and matched no service


class Sum(Struct, frozen=True):
    month: str | None  # None in a sum over all months
    service: str | None
    billed_count: int
    billed_cents: int
    refunded_cents: int
    pending_cents: int

    @property
    def first_day(self) -> date | None:
        return date.fromisoformat(f"{self.month}-01") if self.month else None


async def by_id(sql: Sql, ids: Collection[int]) -> dict[int, Charge]:
    """Ids that name no charge are left out."""
    return {row["id"]: _charge(row) for row in await sql.fetch(_BY_ID, ids)}


def _charge(row: Record) -> Charge:
    return Charge(*(row[name] for name in Charge.__struct_fields__))


async def ids_in(
    sql: Sql, subscriber_ids: Collection[int], groups: Collection[Group], limit: int | None = None
) -> list[int]:
    months, services = [each.month for each in groups], [each.service for each in groups]
    return [row[0] for row in await sql.fetch(_IN_GROUPS, subscriber_ids, months, services, limit)]


async def sums(sql: Sql, subscriber_ids: Collection[int]) -> list[Sum]:
    """One for each month and service, the latest month first."""
    return [Sum(*row) for row in await sql.fetch(_SUMS, subscriber_ids)]


def sums_of(charges: Iterable[Charge]) -> list[Sum]:
    """The same, of charges that have been read."""
    single = (
        Sum(
            month=f"{each.day:%Y-%m}",
            service=each.service,
            billed_count=int(each.billed_cents > 0),
            billed_cents=each.billed_cents,
            refunded_cents=each.refunded_cents,
            pending_cents=each.price_cents if each.state == "pending" else 0,
        )
        for each in charges
        if each.billed_cents or each.state == "pending"
    )
    found = added(single, lambda each: Group(each.month, each.service))
    return sorted(found, key=lambda each: each.month or "", reverse=True)


def added(parts: Iterable[Sum], group_of: Callable[[Sum], Group]) -> list[Sum]:
    groups: defaultdict[Group, list[Sum]] = defaultdict(list)
    for each in parts:
        groups[group_of(each)].append(each)
    return [total(alike, group.month, group.service) for group, alike in groups.items()]


def total(parts: Collection[Sum], month: str | None = None, service: str | None = None) -> Sum:
    return Sum(
        month=month,
        service=service,
        billed_count=sum(each.billed_count for each in parts),
        billed_cents=sum(each.billed_cents for each in parts),
        refunded_cents=sum(each.refunded_cents for each in parts),
        pending_cents=sum(each.pending_cents for each in parts),
    )
