"""The ledger's SQL. Callers hold the lock of every subscriber they read or write for."""

from collections.abc import Sequence
from datetime import date

from asyncpg import Connection, Record
from msgspec.structs import astuple

from billing.decision import Spent
from billing.ledger import BillingType, Entry, State

_COLUMNS = ", ".join(Entry.__struct_fields__)
_MONTH = "$2::date - extract(day FROM $2::date)::integer + 1"  # the first day of that of $2

# The next three are public so that a hot path can make them part of a larger statement.

# Appends entries. One whose month is closed is posted to the day that the closing names.
APPEND = f"""
    INSERT INTO ledger_entries ({_COLUMNS}, posting_day)
    SELECT {_COLUMNS}, coalesce((
        SELECT lands_on FROM closed_months WHERE month = day - extract(day FROM day)::integer + 1
    ), day)
    FROM unnest($1::new_ledger_entry[])
"""

# What the subscribers $1 have spent in the month of the day $2, and on that day. Whoever gets paid
# pushes has running totals, of their latest day of spending. For the others, and for an earlier
# day, the month's entries are added up.
SPENT = f"""
    SELECT id, sum(month_cents)::bigint, sum(day_cents)::bigint FROM (
        SELECT id, spent.* FROM subscribers s, LATERAL (
            SELECT month_cents, CASE spent_day WHEN $2 THEN day_cents ELSE 0 END AS day_cents
            WHERE spent_day BETWEEN {_MONTH} AND $2
            UNION ALL
            SELECT quantity * price_cents, (limit_day = $2)::integer * quantity * price_cents
            FROM ledger_entries WHERE coalesce(spent_day > $2, true) AND subscriber_id = s.id
                AND limit_month = {_MONTH} AND state NOT IN ('failed', 'refunded')
            OFFSET 0) spent
        WHERE id = ANY($1)
        UNION ALL
        SELECT subscriber_id, cents, (limit_day = $2)::integer * cents
        FROM carried_spending WHERE subscriber_id = ANY($1)
            AND date_trunc('month', limit_day::timestamp) = date_trunc('month', $2::timestamp)
    ) AS counted GROUP BY id
"""

# The last entry of the message `m`, which says how its charge stands.
HEAD = f"SELECT ({_COLUMNS}) FROM ledger_entries WHERE message_id = m.id ORDER BY step DESC LIMIT 1"

_STATE_AT, _TYPE_AT = map(Entry.__struct_fields__.index, ("state", "billing_type"))
_STATES: dict[str, State] = {each: each for each in State}
_TYPES: dict[str, BillingType] = {each: each for each in BillingType}


def entry_in(row: Record) -> Entry:
    """From what `HEAD` gives."""
    values = list(row)
    values[_STATE_AT], values[_TYPE_AT] = _STATES[row[_STATE_AT]], _TYPES[row[_TYPE_AT]]
    return Entry(*values)


async def append(sql: "Connection[Record]", entries: Sequence[Entry]) -> None:
    if entries:
        await sql.execute(APPEND, list(map(astuple, entries)))


async def heads(sql: "Connection[Record]", message_ids: Sequence[int]) -> dict[int, Entry]:
    """The last entry of each message that has any."""
    rows = await sql.fetch(f"SELECT id, ({HEAD}) FROM unnest($1::bigint[]) AS m (id)", message_ids)
    return {message_id: entry_in(head) for message_id, head in rows if head}


async def spent(
    sql: "Connection[Record]", subscriber_ids: Sequence[int], today: date
) -> dict[int, Spent]:
    """What each has used of their limits: every charge not proven to have failed."""
    rows = await sql.fetch(SPENT, subscriber_ids, today)
    return dict.fromkeys(subscriber_ids, Spent()) | {id_: Spent(*sums) for id_, *sums in rows}


async def refunded_cents(sql: "Connection[Record]", message_id: int) -> int:
    query = "SELECT coalesce(sum(refund_cents), 0) FROM ledger_entries WHERE message_id = $1"
    return int(await sql.fetchval(query, message_id))
