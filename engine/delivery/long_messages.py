"""Noting how many delivery reports a long message must have.

Most gateways give each part an id, and report on each. The message is then delivered only when all
of its parts are. If some are delivered, and nothing has been said of the rest by the time that
their failure would have been, the gateway evidently reports only once, and it counts as delivered.

A message may also be cut short, when the gateway takes its first parts but not a later one. Those
parts' ids are kept, so that their reports find it, but they can never make it delivered.
"""

from collections.abc import Iterable

from engine.core import Transaction
from engine.database.pool import execute_for
from engine.gateways.adapter import Accepted, Call, Outcome, Refused, Unknown

# Sets how many parts each message waits for.
_AWAIT = """
    UPDATE messages m SET awaited_parts = awaited.parts
    FROM unnest($1::bigint[], $2::smallint[]) AS awaited (id, parts) WHERE m.id = awaited.id
"""


def parts_taken(outcome: Outcome) -> Accepted | None:
    """Gives what the gateway has of a message: all of it, its first parts, or nothing."""
    if isinstance(outcome, Accepted):
        return outcome
    return outcome.earlier_parts if isinstance(outcome, Refused | Unknown) else None


async def note(tx: Transaction, gateway: str, sent: Iterable[tuple[int, Call, Outcome]]) -> None:
    """Takes messages' ids, each with its call and how that went for it."""
    settings = tx.catalogue.gateways.get(gateway)
    reports_on_each = settings is None or settings.reports_on_each_part
    awaited = (
        (message_id, _awaited_parts(call, outcome))
        for message_id, call, outcome in sent
        if reports_on_each or not isinstance(outcome, Accepted)
    )
    await execute_for(tx.sql, _AWAIT, [(each, parts) for each, parts in awaited if parts > 1])


def _awaited_parts(call: Call, outcome: Outcome) -> int:
    taken = parts_taken(outcome)
    ids = len(set(taken.ids)) if taken else 0
    if not isinstance(outcome, Accepted):
        return ids + 1  # one more than can come
    return ids // len(call.recipients) if outcome.are_shared else ids
