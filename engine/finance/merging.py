"""Merging the rows that each write to the ledger adds to `ledger_sums`, so reports read few."""

from billing import report_store
from engine.core import Core
from engine.database import locks

_WORTH_MERGING = 1000

# Whether enough has gathered, and no other node is at it.
_IS_OURS_TO_DO = f"""
    SELECT pg_try_advisory_xact_lock({locks.MERGING})
    FROM (SELECT FROM ledger_sums WHERE NOT is_merged OFFSET $1 LIMIT 1) gathered
"""


async def merge_sums(core: Core) -> bool:
    async with core.transaction() as tx:
        if await tx.sql.fetchval(_IS_OURS_TO_DO, _WORTH_MERGING):
            await report_store.merge_sums(tx.sql)
    return False
