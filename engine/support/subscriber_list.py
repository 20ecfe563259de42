"""The list of subscribers, with its filters and orders."""

import re
from collections.abc import Sequence

import phonenumbers
from msgspec import Struct

from engine.core import Core
from engine.records.paging import Page, order_of, page_of
from engine.records.scanning import Days, ids_during
from engine.support.lookups import Listed

_SORTS = {"first_seen": "id", "number": "msisdn"}

# The channels are looked up only for the rows of the page.
_LISTED = """
    SELECT id, msisdn, first_seen_at, blocked_at IS NOT NULL AS is_blocked, ARRAY(
        SELECT channel FROM subscriptions WHERE subscriber_id = s.id AND state <> 'ended'
    ) AS channels
    FROM subscribers s WHERE msisdn IS NOT NULL AND merged_into IS NULL
        AND id >= $1 AND id < $2 AND first_seen_at >= $3 AND first_seen_at < $4
"""

# An imported channel's members have ids side by side, so the bounds spare a walk through the rest.
_MEMBERS = "FROM subscriptions WHERE channel = {channel} AND state <> 'ended'"
_ON_CHANNEL = """
    AND id IN (SELECT subscriber_id {members})
    AND id BETWEEN (SELECT min(subscriber_id) {members}) AND (SELECT max(subscriber_id) {members})
"""


class Filters(Struct, frozen=True, kw_only=True):
    begins: str | None = None  # the start of a number, in any form
    channel: str | None = None
    is_blocked: bool = False
    days: Days = Days()  # when they were first seen


async def listed(
    core: Core, filters: Filters, sort: str | None, cursor: int | None, limit: int
) -> Page[Listed]:
    """A search by the start of a number is in the order of numbers, which their index gives."""
    sort = sort or ("number" if filters.begins else None)
    order, calendar = order_of(sort, "subscribers", _SORTS), core.revision.calendar
    async with core.database.connection() as sql:
        ids = await ids_during(sql, "subscribers", "first_seen_at", filters.days, calendar)
    query, values = _LISTED, [ids.start, ids.stop, *filters.days.moments(calendar)]
    if filters.is_blocked:
        query += " AND blocked_at IS NOT NULL"
    if filters.begins:
        values.append(_as_stored(filters.begins, core.revision.catalogue.country))
        query += f" AND starts_with(msisdn, ${len(values)})"
    if filters.channel:
        values.append(filters.channel)
        query += _ON_CHANNEL.format(members=_MEMBERS.format(channel=f"${len(values)}"))
    return await page_of(core, Listed, query, cursor, limit, *values, order=order)


async def numbers_of(core: Core, ids: Sequence[int]) -> dict[int, str | None]:
    """An erased subscriber has none."""
    async with core.database.connection() as sql:
        rows = await sql.fetch("SELECT id, msisdn FROM subscribers WHERE id = ANY($1)", ids)
    return {row["id"]: row["msisdn"] for row in rows}


def _as_stored(start: str, country: str) -> str:
    """`040 12` is stored as `3584012`. A sender's name is stored as it is."""
    digits = re.sub(r"[\s().\-]", "", start)
    if not re.fullmatch(r"\+?[0-9]+", digits):
        return start
    if digits.startswith(("+", "00")):
        return digits.removeprefix("+").removeprefix("00")
    code = str(phonenumbers.country_code_for_region(country))
    if trunk := phonenumbers.ndd_prefix_for_region(country, True):
        return code + digits.removeprefix(trunk) if digits.startswith(trunk) else digits
    return digits if digits.startswith(code) or code.startswith(digits) else code + digits
