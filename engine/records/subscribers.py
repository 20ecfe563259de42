"""Subscribers' rows, which are also the locks on everything that is theirs.

All who wait for these locks take them in the order of the numbers, so none can deadlock.
"""

from collections.abc import Collection, Mapping
from datetime import datetime

from engine.core import Transaction

# Gives each number's id, adding those that are new. The update changes nothing, but locks the row.
_ENROL = """
    WITH enrolled AS (
        INSERT INTO subscribers (msisdn, first_seen_at)
        SELECT msisdn, $2 FROM unnest($1::text[]) AS msisdn ORDER BY msisdn COLLATE "C"
        ON CONFLICT (msisdn) DO UPDATE SET first_seen_at = excluded.first_seen_at WHERE false
        RETURNING msisdn, id
    )
    SELECT msisdn, id FROM subscribers WHERE msisdn = ANY($1) UNION ALL TABLE enrolled
"""

LOCK = "SELECT id, msisdn FROM subscribers WHERE id = ANY($1) ORDER BY msisdn, id FOR NO KEY UPDATE"


async def lock_numbers(tx: Transaction, msisdns: Collection[str]) -> dict[str, int]:
    """Each number's id. A number not seen before gets one."""
    wanted = set(msisdns)
    ids = {row[0]: row[1] for row in await tx.sql.fetch(_ENROL, wanted, tx.now)}
    if known := wanted - ids.keys():  # enrolled by someone we waited for
        query = "SELECT msisdn, id FROM subscribers WHERE msisdn = ANY($1)"
        ids |= {row[0]: row[1] for row in await tx.sql.fetch(query, known)}
    tx.read_clock()
    return ids


async def lock(tx: Transaction, ids: Collection[int]) -> set[int]:
    """Gives those whose number has been erased."""
    query = f"SELECT array_agg(id) FILTER (WHERE msisdn IS NULL) FROM ({LOCK}) AS locked"
    [(erased,)] = await tx.sql.fetch(query, ids)
    tx.read_clock()
    return set(erased or ())


BLOCKED = "SELECT id FROM subscribers WHERE id = ANY($1) AND blocked_at IS NOT NULL"


async def blocked(tx: Transaction, ids: Collection[int]) -> set[int]:
    return {row[0] for row in await tx.sql.fetch(BLOCKED, ids)}


_ERASURE_TIMES = """
    SELECT msisdn, erased_at FROM unnest($1::text[]) AS msisdn
    JOIN erasures ON digest = number_digest(msisdn)
"""


async def erasure_times(tx: Transaction, msisdns: Collection[str]) -> dict[str, datetime]:
    """When each was last erased, for those that have been."""
    return dict(map(tuple, await tx.sql.fetch(_ERASURE_TIMES, list(msisdns))))


async def erased_since(tx: Transaction, heard_at: Mapping[str, datetime]) -> set[str]:
    """The numbers that have been erased since we heard from them, and must not be stored again."""
    erased_at = await erasure_times(tx, heard_at)
    return {msisdn for msisdn, at in erased_at.items() if at >= heard_at[msisdn]}
