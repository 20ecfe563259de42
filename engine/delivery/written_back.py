"""Holding charges that a failover lost against the spending limits, as they are written back.

Each was within the limits when it was decided. But while it was missing, the subscriber may have
spent the same room again. It has been charged and cannot be undone, so it is flagged for refund.
"""

from collections.abc import Sequence
from typing import NamedTuple

from billing import ledger_store
from engine.core import Transaction
from engine.errors import flat_phrase
from engine.records import flag_store, flags

_DETAIL = flat_phrase(
    "A failover lost it for a moment, in which the limit was spent without it. Refund it."
)


class LostCharge(NamedTuple):
    message_id: int
    subscriber_id: int
    price_cents: int


async def flag_past_limit(then: Transaction, charges: Sequence[LostCharge]) -> None:
    """Just before they enter the ledger. `then` is as at the time when they were decided."""
    if not charges:
        return
    day = then.revision.calendar.day(then.now)
    spent = await ledger_store.spent(then.sql, [each.subscriber_id for each in charges], day)
    raised = []
    for message_id, owner, price_cents in charges:
        spent[owner] = spent[owner].plus(price_cents)
        if spent[owner].is_over(then.revision.limits):
            raised.append(flags.on_message(flags.Kind.OVER_LIMIT, message_id, _DETAIL))
    await flag_store.raise_all(then.sql, raised, then.now)
