"""The SQL of reports on the ledger."""

import hashlib
from collections.abc import Sequence
from datetime import date

from asyncpg import Connection, Record

from billing.ledger import State
from billing.report import Sum

# What a report can be grouped by, and the column of each.
DIMENSIONS = {
    "day": "posting_day",
    "month": "posting_month",
    "shortcode": "shortcode",
    "service": "service",
    "operator": "mobile_operator",
    "billing_type": "billing_type",
    "price_cents": "price_cents",
    "vat_percent": "vat_basis_points",
    "adjusts_month": "adjusts_month",
}

_STATES: dict[str, State] = {each: each for each in State}

# What `ledger_sums` keeps apart.
_SUMMED_BY = (*DIMENSIONS.values(), "day", "state", "reason")
_KEYS = ", ".join(_SUMMED_BY)

# Replaces the rows of each day that has unmerged ones with their sums.
_MERGE = f"""
    WITH gone AS (
        DELETE FROM ledger_sums WHERE is_merged = ANY('{{f,t}}') AND posting_day = ANY(ARRAY(
            SELECT DISTINCT posting_day FROM ledger_sums WHERE NOT is_merged LIMIT 31))
        RETURNING *)
    INSERT INTO ledger_sums ({_KEYS}, quantity, cents, is_merged)
    SELECT {_KEYS}, sum(quantity), sum(cents), true FROM gone
    GROUP BY {_KEYS} HAVING sum(quantity) <> 0 OR sum(cents) <> 0
"""

# Its text must never change: closed months keep its digest.
_CANONICAL = """
    SELECT message_id, step, state, quantity, price_cents, refund_cents, vat_basis_points,
           subscriber_id, billing_type, shortcode, service, mobile_operator, reason,
           day - date '2000-01-01', posting_day - date '2000-01-01'
    FROM ledger_entries WHERE posting_day >= $1 AND posting_day < $1::date + interval '1 month'
    ORDER BY message_id, step
"""


Filters = Sequence[tuple[str, str]]  # a dimension, and its value as text; empty for none


def condition(filters: Filters) -> str:
    """Their values are the parameters from $3 on."""
    return " ".join(
        f"AND coalesce({DIMENSIONS[name]}::text, '') = ${number}"
        for number, (name, _) in enumerate(filters, 3)
    )


async def sums(
    sql: "Connection[Record]",
    first_day: date,
    last_day: date,
    columns: Sequence[str],
    filters: Filters = (),
    *,
    from_entries: bool = False,
) -> list[Sum]:
    """Adds up the ledger's daily sums, or its entries if those do not have all the columns.

    `columns` are the ledger's own, never a user's words.
    """
    keys = ", ".join([*columns, "posting_month", "vat_basis_points", "state", "reason"])
    if from_entries or not set(columns) <= set(_SUMMED_BY):
        rows_of, amount = "ledger_entries WHERE", "coalesce(refund_cents, quantity * price_cents)"
    else:
        rows_of, amount = "ledger_sums WHERE is_merged = ANY('{f,t}') AND", "cents"
    rows = await sql.fetch(
        f"SELECT {keys}, sum(quantity)::bigint, sum({amount})::bigint FROM {rows_of} "
        f"posting_day BETWEEN $1 AND $2 {condition(filters)} GROUP BY {keys} "
        f"HAVING sum(quantity) <> 0 OR sum({amount}) <> 0",
        first_day,
        last_day,
        *(value for _, value in filters),
    )
    return [
        Sum(tuple(key), month, rate, _STATES[state], reason, count, amount)
        for *key, month, rate, state, reason, count, amount in rows
    ]


async def merge_sums(sql: "Connection[Record]") -> None:
    await sql.execute(_MERGE)


async def checksum(sql: "Connection[Record]", month: date) -> str:
    digest = hashlib.sha256()

    async def take(chunk: bytes) -> None:
        digest.update(chunk)

    await sql.copy_from_query(_CANONICAL, month, output=take)
    return digest.hexdigest()
