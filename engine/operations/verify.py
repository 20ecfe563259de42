"""Holding the stored data against the five promises. The checks are in `auditor/`."""

from collections.abc import Callable
from datetime import date

from msgspec import Struct

from billing import report_store
from engine.core import Core
from engine.database.pool import Sql
from engine.errors import counted, phrase
from engine.finance.periods import Period
from engine.operations.auditor import books, charges, consent, copies, turns, votes
from engine.operations.auditor.catalogue_facts import Facts
from engine.operations.auditor.check import Check
from engine.operations.auditor.scope import Scope, of_month

PROMISES = {
    1: phrase("Nobody is charged twice, or by accident"),
    2: phrase("Nobody is pushed to without consent"),
    3: phrase("What we acknowledged is committed"),
    4: phrase("Revenue is what was delivered"),
    5: phrase("Every cent can be explained"),
}

_CHECKS = [
    check for part in (charges, consent, votes, turns, books, copies) for check in part.CHECKS
]
CHECK_COUNT = len(_CHECKS)

_ENTRIES = "SELECT count(*) FROM ledger_entries WHERE posting_day BETWEEN $1 AND $2"

# The open flags on messages that we do not know, since the first failover that lost something.
_UNKNOWN_SINCE_A_LOSS = """
    SELECT count(*) FROM flags WHERE kind IN ('lost_push', 'unknown_report') AND resolved_at IS NULL
        AND raised_at >= (SELECT min(last_mark_at) FROM failovers WHERE verdict = 'lossy')
"""

# Our tables of some size that the planner knows nothing of, or knew at half the size. Autovacuum
# usually sees to them, but a crash makes it forget what has changed.
_OUTGROWN = """
    SELECT string_agg(c.oid::regclass::text, ', ')
    FROM pg_class c, pg_relation_size(c.oid) AS bytes
    WHERE relkind = 'r' AND relnamespace = quote_ident(current_schema())::regnamespace
        AND bytes > 200000 AND current_setting('transaction_read_only') = 'off'
        AND (bytes > 2 * 8192 * relpages::bigint OR NOT EXISTS (
            SELECT FROM pg_stats WHERE (schemaname, tablename) = (current_schema(), relname)))
"""


class Breach(Struct, frozen=True):
    promise: int
    what: str
    count: int
    examples: list[str]


class Verification(Struct, frozen=True):
    breaches: list[Breach]
    cautions: list[str]
    ledger_entries: int


async def verify(
    core: Core, progress: Callable[[int], None] = lambda _: None, month: Period | None = None
) -> Verification:
    """Checks everything, or only one month."""
    await _refresh_statistics(core)
    async with core.database.patient() as sql:
        found, facts, scope = [], await Facts.load(sql), Scope()
        if month:
            await sql.execute("SET LOCAL enable_seqscan = off")  # the other months are in there
            scope = await of_month(sql, core.revision.calendar, month.first, month.last)
        for check in _CHECKS:
            if scope.covers(check):
                found.append(await _look(sql, check, facts, scope))
            progress(1)
        first, last = scope.days or (date.min, date.max)
        changed, cautions = await _closed_months(sql, first, last)
        found.append(
            Breach(4, phrase("closed months that have changed"), len(changed), changed[:5])
        )
        if count := await sql.fetchval(_UNKNOWN_SINCE_A_LOSS):
            cautions.append(
                counted(
                    "A failover lost commits, and {count} flag since then tells of messages that "
                    "are not in the ledger. These checks cannot see them. Match the gateway's "
                    "statement.",
                    "A failover lost commits, and {count} flags since then tell of messages that "
                    "are not in the ledger. These checks cannot see them. Match the gateway's "
                    "statement.",
                    count,
                )
            )
        if await sql.fetchval("SHOW fsync") != "on":
            cautions.append(
                phrase("PostgreSQL runs with fsync off: a power cut can lose what it committed.")
            )
        entries = await sql.fetchval(_ENTRIES, first, last)
    return Verification([breach for breach in found if breach.count], cautions, entries)


async def _closed_months(sql: Sql, first: date, last: date) -> tuple[list[str], list[str]]:
    """Gives those whose entries no longer match their checksum, and cautions."""
    changed, cautions = [], list[str]()
    query = "SELECT month, checksum FROM closed_months WHERE month BETWEEN $1 AND $2 ORDER BY 1"
    for month, stored in await sql.fetch(query, first, last):
        name = f"{month:%Y-%m}"
        if stored is None:
            cautions.append(phrase("Closing {month} was cut short. Close it again.", month=name))
        elif stored != await report_store.checksum(sql, month):
            changed.append(name)
    return changed, cautions


async def _refresh_statistics(core: Core) -> None:
    """Planned for a small table, a check can take hours on a large one instead of seconds."""
    async with core.database.connection(bounded=False) as sql:
        if tables := await sql.fetchval(_OUTGROWN):
            await sql.execute(f"ANALYZE (SKIP_LOCKED) {tables}")


async def _look(sql: Sql, check: Check, facts: Facts, scope: Scope) -> Breach:
    tables, arguments = facts.needed_by(check.query)
    rows = await sql.fetch(
        f"WITH {', '.join([*tables, *scope.tables()])} SELECT id::text, count(*) OVER () "
        f"FROM (SELECT DISTINCT * FROM ({check.query}) q) found (id) "
        f"WHERE {scope.condition(check)} ORDER BY found.id LIMIT 5",
        *arguments,
    )
    examples = [row["id"] for row in rows]
    return Breach(check.promise, check.what, rows[0]["count"] if rows else 0, examples)
