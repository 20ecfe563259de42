"""Which part of the data is checked: all of it, or one month.

A month is the texts, messages and subscriptions that began in it, with all that has happened to
them since. They take their ids from one sequence, so a month is a range of ids. The checks are the
same in both cases. For a month, each large table is hidden behind a narrower one of the same name,
which reaches a little past the month, so that what happened at its edges has its evidence. Whatever
is then found outside the month is passed over.
"""

from datetime import date, datetime, timedelta
from typing import NamedTuple

from billing.ledger import Calendar
from engine.database.pool import Sql
from engine.operations.auditor.check import Check

_EVIDENCE_BEFORE = timedelta(days=8)  # a weekly cap, and a gateway's last retry
_EVIDENCE_AFTER = timedelta(hours=1)  # a reply
_NARROWED = {
    "messages": "id",
    "inbound_messages": "id",
    "ledger_entries": "message_id",
    "delivery_reports": "message_id",
}

# The time of the first text or message whose id is at least $1.
_TIME_OF_ID = """
    SELECT at FROM (
        (SELECT id, created_at AS at FROM messages WHERE id >= $1 ORDER BY id LIMIT 1) UNION ALL
        (SELECT id, received_at FROM inbound_messages WHERE id >= $1 ORDER BY id LIMIT 1)) firsts
    ORDER BY id LIMIT 1
"""

# The ids of the charges that were opened on these days. A push may have been queued earlier.
_CHARGED = """
    SELECT min(message_id + 0), max(message_id + 0) FROM ledger_entries
    WHERE posting_day BETWEEN $1 AND $2 AND step = 0
"""


class Scope(NamedTuple):
    days: tuple[date, date] | None = None  # None: everything
    ids: range = range(0)
    evidence_ids: range = range(0)

    def tables(self) -> list[str]:
        """For a WITH clause. Each check may read `every_entry` and `checked_days` too."""
        first, last = self.days or ("-infinity", "infinity")
        tables = [
            "every_entry AS NOT MATERIALIZED (TABLE ledger_entries)",
            "checked_days (first_day, last_day) AS NOT MATERIALIZED "
            f"(SELECT date '{first}', date '{last}')",
        ]
        return tables + [
            f"{table} AS NOT MATERIALIZED "
            f"(SELECT * FROM {table} WHERE {_among(key, self.evidence_ids)})"
            for table, key in _NARROWED.items()
            if self.days
        ]

    def covers(self, check: Check) -> bool:
        return not (self.days and check.needs_all_months)

    def condition(self, check: Check) -> str:
        """On the `id` of what the check has found."""
        return _among("id", self.ids) if self.days and check.is_by_message else "true"


def _among(column: str, ids: range) -> str:
    return f"{column} >= {ids.start} AND {column} < {ids.stop}"


async def of_month(sql: Sql, calendar: Calendar, first: date, last: date) -> Scope:
    start, end = calendar.start_of(first), calendar.start_of(last + timedelta(days=1))
    low, high = await _first_id_at(sql, start), await _first_id_at(sql, end)
    [(first_charged, last_charged)] = await sql.fetch(_CHARGED, first, last)
    if first_charged:
        low, high = min(low, first_charged), max(high, last_charged + 1)
    low_at = await sql.fetchval(_TIME_OF_ID, low) or start
    before = await _first_id_at(sql, min(low_at, start) - _EVIDENCE_BEFORE)
    after = await _first_id_at(sql, end + _EVIDENCE_AFTER)
    return Scope((first, last), range(low, high), range(min(before, low), max(after, high)))


async def _first_id_at(sql: Sql, moment: datetime) -> int:
    """By halving, since ids grow with time and the times have no index."""
    low, high = 0, await sql.fetchval("SELECT last_value + 1 FROM message_ids")
    while low < high:
        middle = (low + high) // 2
        at = await sql.fetchval(_TIME_OF_ID, middle)
        low, high = (low, middle) if at is None or at >= moment else (middle + 1, high)
    return low
