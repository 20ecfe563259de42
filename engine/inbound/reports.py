"""A group of delivery reports in one transaction: find their messages, store, settle."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial

from msgspec import Struct
from msgspec.structs import astuple, replace

from billing.verdict import Status
from engine.core import Core, Transaction
from engine.database.witness import Redo
from engine.delivery import reconcile, unknown_statuses
from engine.errors import flat_phrase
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
_BY_ID = f"""
    SELECT p.gateway, p.gateway_id, m.id, m.subscriber_id, s.msisdn, p.msisdn
    FROM {reconcile.PARTS_WITH_OWNERS} WHERE p.gateway_id = ANY($1) ORDER BY m.id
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
        SELECT coalesce(received_at, $2), gateway,
               CASE raw WHEN '' THEN erased_id(id) ELSE id END, msisdn, status, reason,
               reported_at, raw, message_id
        FROM unnest($3::new_report[]) WHERE (SELECT count(*) >= 0 FROM ({subscribers.LOCK}) locked)
        RETURNING id, message_id
    )
    SELECT id FROM stored WHERE message_id IS NULL
"""


# The places of the reports that we have already, as they came: under their message, or parked.
_STORED_BEFORE = """
    SELECT new.ordinality - 1 FROM unnest($1::new_report[]) WITH ORDINALITY AS new
    WHERE EXISTS (
        SELECT FROM delivery_reports r WHERE r.message_id = new.message_id
            AND (r.raw, r.status) = (new.raw, new.status)
        UNION ALL
        SELECT FROM delivery_reports r WHERE r.message_id IS NULL AND new.message_id IS NULL
            AND r.raw = new.raw AND r.gateway_id = new.id
        UNION ALL
        SELECT FROM delivery_reports r WHERE r.message_id IS NULL AND new.message_id IS NULL
            AND r.received_at > '-infinity' AND r.received_at = new.received_at AND r.raw = new.raw)
"""


class Arrival(Struct, frozen=True):
    gateway: str
    report: DeliveryReport
    received_at: datetime | None = None  # only if it is replayed, and so may be stored already


class _Row(Struct, frozen=True):
    """The SQL type `new_report`."""

    gateway: str
    gateway_id: str | None
    msisdn: str | None
    status: Status
    reason: str | None
    reported_at: datetime | None
    raw: bytes
    message_id: int | None
    received_at: datetime | None  # None: now

    def without_number(self) -> "_Row":
        """An erased number must not come back in a report."""
        return replace(self, msisdn=None, raw=b"")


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
        rows = list(map(_row, arrivals, owners))
        if any(each.received_at for each in arrivals):
            rows = await _still_to_store(tx, rows, locked)
        unmatched = await tx.sql.fetch(_STORE, locked, tx.now, list(map(astuple, rows)))
        tx.leave_mark(Redo(partial(_commit_again, core, arrivals, tx.now), len(arrivals)))
        tx.read_clock()
        detail = flat_phrase("No message that we know of has its id.")
        parked = [
            flags.Flag(
                flags.Kind.UNKNOWN_REPORT,
                flat_phrase("delivery report {report_id}", report_id=report_id),
                None,
                detail,
            )
            for (report_id,) in unmatched
        ]
        await flag_store.raise_all(tx.sql, parked, tx.now)
        if any(each.report.unknown_status is not None for each in arrivals):
            found = zip(arrivals, owners, strict=True)
            await unknown_statuses.flag(tx, ((a.gateway, a.report, bool(its)) for a, its in found))
        await reconcile.settle(tx, {owner.message_id for owner in owners if owner})
    for labels, count in Counter((each.gateway, each.report.status) for each in arrivals).items():
        metrics.REPORTS.labels(*labels).inc(count)
    return [None] * len(arrivals)


async def _commit_again(core: Core, arrivals: Sequence[Arrival], received_at: datetime) -> None:
    """After a failover has lost them."""
    again = [replace(each, received_at=each.received_at or received_at) for each in arrivals]
    await commit_reports(core, again, lambda: None)


def _row(arrival: Arrival, owner: _Candidate | None) -> _Row:
    report = arrival.report
    row = _Row(
        gateway=arrival.gateway,
        gateway_id=report.gateway_id,
        msisdn=report.msisdn,
        status=report.status,
        reason=report.reason,
        reported_at=report.reported_at,
        raw=report.raw,
        message_id=owner.message_id if owner else None,
        received_at=arrival.received_at,
    )
    return row.without_number() if owner and owner.msisdn is None else row


async def _still_to_store(tx: Transaction, rows: list[_Row], owners: list[int]) -> list[_Row]:
    """Of replayed reports. One whose number was erased while it waited loses the number."""
    await subscribers.lock(tx, owners)
    strays = {
        row.msisdn: row.received_at or tx.now for row in rows if row.msisdn and not row.message_id
    }
    erased = await subscribers.erased_since(tx, strays) if strays else set()
    rows = [r.without_number() if r.msisdn in erased and not r.message_id else r for r in rows]
    stored = {at for (at,) in await tx.sql.fetch(_STORED_BEFORE, list(map(astuple, rows)))}
    return [row for at, row in enumerate(rows) if at not in stored]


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
