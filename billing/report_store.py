"""The billing report's SQL."""

from datetime import date

from asyncpg import Connection, Record

from billing.ledger import BillingType, State
from billing.report import Group, Sum

_SUMS = """
    SELECT posting_day, shortcode, coalesce(service, ''), billing_type, price_cents,
           vat_basis_points, state, sum(quantity)
    FROM ledger_entries WHERE posting_day BETWEEN $1 AND $2
    GROUP BY 1, 2, 3, 4, 5, 6, 7 HAVING sum(quantity) <> 0
"""


async def sums(sql: "Connection[Record]", first_day: date, last_day: date) -> list[Sum]:
    return [
        Sum(Group(day, shortcode, service, BillingType(kind), price, rate), State(state), count)
        for day, shortcode, service, kind, price, rate, state, count in await sql.fetch(
            _SUMS, first_day, last_day
        )
    ]
