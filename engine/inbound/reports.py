"""A group of delivery reports in one transaction: find their messages, store, settle."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from engine.core import Core, Transaction
from engine.delivery import reconcile
from engine.gateways.adapter import DeliveryReport
from engine.records import flag_store, flags, subscribers
from engine.runtime import metrics

# The messages of the calls with these references of ours. An erased number is known by its digest.
_BY_REFERENCE = """
    SELECT m.gateway, m.reference, m.id, m.subscriber_id, s.msisdn, (
        SELECT min(n) FROM unnest($2::text[]) n
        WHERE s.msisdn IS NULL AND number_digest(n) = s.erased_digest)
    FROM messages m JOIN subscribers s ON s.id = m.subscriber_id WHERE m.reference = ANY($1)
"""

# The messages that have these ids at their gateway.
_BY_ID = """
    SELECT p.gateway, p.gateway_id, m.id, m.subscriber_id, s.msisdn, p.msisdn
    FROM message_parts p JOIN messages m ON m.id = p.message_id OR m.reference = p.reference
    JOIN subscribers s ON s.id = m.subscriber_id
    WHERE p.gateway_id = ANY($1) ORDER BY m.id
"""

# The same for erased numbers, whose messages' ids are kept only as digests.
_BY_ERASED_ID = """
    SELECT p.gateway, given.id, m.id, m.subscriber_id, NULL, given.msisdn
    FROM unnest($1::text[], $2::text[]) AS given (id, msisdn)
    JOIN message_parts p ON p.gateway_id = erased_id(given.id)
    JOIN messages m ON m.id = p.message_id JOIN subscribers s ON s.id = m.subscriber_id
    WHERE coalesce(number_digest(given.msisdn) = s.erased_digest, true) ORDER BY m.id
"""

# Each with the report's field that it looks by, and whether it takes the numbers as well.
_LOOKUPS = (
    (_BY_REFERENCE, "reference", True),
    (_BY_ID, "gateway_id", False),
    (_BY_ERASED_ID, "gateway_id", True),
)

# Stores reports, and gives the ids of those that found no message. It takes the subscribers' locks
# too, which saves a round trip.
_STORE = f"""
    WITH stored AS (
        INSERT INTO delivery_reports (
            received_at, gateway, gateway_id, msisdn, status, reason, reported_at, raw, message_id)
        SELECT $2, gateway, CASE raw WHEN '' THEN erased_id(id) ELSE id END, msisdn, status, reason,
               reported_at, raw, message_id
        FROM unnest($3::new_report[]) WHERE (SELECT count(*) >= 0 FROM ({subscribers.LOCK}) locked)
        RETURNING id, message_id
    )
    SELECT id FROM stored WHERE message_id IS NULL
"""


class Arrival(Struct, frozen=True):
    gateway: str
    report: DeliveryReport


class _Candidate(Struct, frozen=True):
    message_id: int
    subscriber_id: int
    msisdn: str | None
    read_as: str | None


async def commit_reports(
    core: Core, arrivals: Sequence[Arrival], make_way: Callable[[], None]
) -> list[None]:
    async with core.transaction(for_callbacks=True) as tx:
        owners = await _owners(tx, arrivals)
        make_way()
        locked = list({owner.subscriber_id for owner in owners if owner})
        unmatched = await tx.sql.fetch(_STORE, locked, tx.now, list(map(_row, arrivals, owners)))
        tx.read_clock()
        detail = "No message that we know of has its id."
        parked = [
            flags.Flag(flags.Kind.UNKNOWN_REPORT, f"delivery report {report_id}", None, detail)
            for (report_id,) in unmatched
        ]
        await flag_store.raise_all(tx.sql, parked, tx.now)
        await reconcile.settle(tx, {owner.message_id for owner in owners if owner})
    for labels, count in Counter((each.gateway, each.report.status) for each in arrivals).items():
        metrics.REPORTS.labels(*labels).inc(count)
    return [None] * len(arrivals)


def _row(arrival: Arrival, owner: _Candidate | None) -> tuple[object, ...]:
    r, message_id = arrival.report, owner.message_id if owner else None
    if owner and owner.msisdn is None:  # the number has been erased, and must not come back
        r = replace(r, msisdn=None, raw=b"")
    return (
        arrival.gateway,
        r.gateway_id,
        r.msisdn,
        r.status,
        r.reason,
        r.reported_at,
        r.raw,
        message_id,
    )


async def _owners(tx: Transaction, arrivals: Sequence[Arrival]) -> list[_Candidate | None]:
    """By our own reference, or else by the gateway's id."""
    owners: list[_Candidate | None] = [None] * len(arrivals)
    present = tx.revision.past.present_gateway  # it may have been renamed since the message went
    for query, field, takes_numbers in _LOOKUPS:
        wanted = [
            (index, arrival, key)
            for index, arrival in enumerate(arrivals)
            if owners[index] is None and (key := getattr(arrival.report, field))
        ]
        if not wanted:
            continue
        keys, numbers = [key for *_, key in wanted], [each.report.msisdn for _, each, _ in wanted]
        candidates: defaultdict[tuple[str, str], list[_Candidate]] = defaultdict(list)
        arguments = (keys, numbers) if takes_numbers else (keys,)
        for gateway, key, *rest in await tx.sql.fetch(query, *arguments):
            candidates[present(gateway), key].append(_Candidate(*rest))
        for index, arrival, key in wanted:
            owners[index] = _pick(candidates[present(arrival.gateway), key], arrival.report.msisdn)
    return owners


def _pick(candidates: list[_Candidate], msisdn: str | None) -> _Candidate | None:
    """A report without a number is believed only if it can mean just one message."""
    if msisdn is None:
        return candidates[0] if len({each.message_id for each in candidates}) == 1 else None
    return next((each for each in candidates if msisdn in (each.msisdn, each.read_as)), None)
