"""Holding the stored data against the five promises. The checks are in `auditor/`."""

from collections.abc import Callable

from msgspec import Struct

from billing import report_store
from engine.core import Core
from engine.database.pool import Sql
from engine.operations.auditor import books, charges, consent
from engine.operations.auditor.catalogue_facts import Facts
from engine.operations.auditor.check import Check

PROMISES = {
    1: "Nobody is charged twice, or by accident",
    2: "Nobody is pushed to without consent",
    3: "What we acknowledged is committed",
    4: "Revenue is what was delivered",
    5: "Every cent can be explained",
}

_CHECKS = (*charges.CHECKS, *consent.CHECKS, *books.CHECKS)
CHECK_COUNT = len(_CHECKS)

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


async def verify(core: Core, progress: Callable[[int], None] = lambda _: None) -> Verification:
    await _refresh_statistics(core)
    async with core.database.patient() as sql:
        found, facts = [], await Facts.load(sql)
        for check in _CHECKS:
            found.append(await _look(sql, check, facts))
            progress(1)
        cautions, changed = [], []
        for month, stored in await sql.fetch(
            "SELECT month, checksum FROM closed_months ORDER BY 1"
        ):
            if stored is None:
                cautions.append(f"Closing {month:%Y-%m} was cut short. Close it again.")
            elif stored != await report_store.checksum(sql, month):
                changed.append(f"{month:%Y-%m}")
        found.append(Breach(4, "closed months that have changed", len(changed), changed[:5]))
        if await sql.fetchval("SHOW fsync") != "on":
            cautions.append(
                "PostgreSQL runs with fsync off: a power cut can lose what it committed."
            )
        entries = await sql.fetchval("SELECT count(*) FROM ledger_entries")
    return Verification([breach for breach in found if breach.count], cautions, entries)


async def _refresh_statistics(core: Core) -> None:
    """Planned for a small table, a check can take hours on a large one instead of seconds."""
    async with core.database.connection(bounded=False) as sql:
        if tables := await sql.fetchval(_OUTGROWN):
            await sql.execute(f"ANALYZE (SKIP_LOCKED) {tables}")


async def _look(sql: Sql, check: Check, facts: Facts) -> Breach:
    tables, arguments = facts.needed_by(check.query)
    rows = await sql.fetch(
        f"{tables} SELECT id::text, count(*) OVER () "
        f"FROM (SELECT DISTINCT * FROM ({check.query}) q) found (id) ORDER BY found.id LIMIT 5",
        *arguments,
    )
    return Breach(check.promise, check.what, rows[0][1] if rows else 0, [row[0] for row in rows])
