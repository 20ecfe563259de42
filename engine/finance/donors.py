"""What each donor has given."""

from collections.abc import AsyncIterator

from engine.core import Core
from engine.errors import Refusal, phrase, reworded
from engine.files.sheets import Sheet
from engine.finance import downloads
from engine.finance.periods import Period

_COLUMNS = ("msisdn", "donations", "once_cents", "monthly_cents", "total_cents")

# What was billed, less refunds, by the days of the books. Erased numbers are one row, at the end.
_GIVEN = """
    SELECT given, count(*), coalesce(sum(cents) FILTER (WHERE NOT is_pushed), 0)::bigint,
           coalesce(sum(cents) FILTER (WHERE is_pushed), 0)::bigint, sum(cents)::bigint
    FROM (
        SELECT subscriber_id, billing_type = 'push' AS is_pushed,
               sum(coalesce(-refund_cents, quantity * price_cents)) AS cents
        FROM ledger_entries WHERE posting_day BETWEEN $1 AND $2 AND service = ANY($3)
            AND state IN ('billed', 'refunded')
        GROUP BY message_id, 1, 2) charges
    JOIN subscribers own ON own.id = subscriber_id,
    LATERAL (SELECT coalesce(
        (SELECT msisdn FROM subscribers WHERE id = own.merged_into), own.msisdn)) AS number (given)
    WHERE cents <> 0 GROUP BY 1 ORDER BY 1
"""


def report(core: Core, period: Period, form: str) -> AsyncIterator[bytes]:
    """Of the services that are marked as donations, under any name that a channel has had."""
    revision = core.revision
    names = {name for name, each in revision.catalogue.keywords.items() if each.donation}
    for name, channel in revision.catalogue.channels.items():
        if channel.donation:
            names |= revision.lineage_of(name).names
    if not names:
        page = phrase("No keyword or channel is marked as a donation.")
        raise Refusal(reworded(f"{page} Set donation = true on those that are.", page=page))

    async def rows() -> AsyncIterator[downloads.Rows]:
        async with core.database.patient() as sql:
            cursor = await sql.cursor(_GIVEN, period.first, period.last, list(names))
            while some := await cursor.fetch(5000):
                yield list(map(tuple, some))

    sheet = Sheet("Donors", _COLUMNS, [], period.about | {"services": sorted(names)})
    return downloads.stream_long(sheet, form, rows())
