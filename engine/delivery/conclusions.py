"""Writing down how a sent message turned out, with all that follows from it.

A conclusion comes from reports, from the gateway's refusal of a call, or from waiting in vain. It
moves the message's charge in the ledger, and a pushed message's conclusion also counts for its
subscription. A message can be concluded more than once, since a later report may overturn an
earlier one. The ledger is never edited for that: the old entry is reversed, and a new one follows.
"""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct
from msgspec.structs import astuple, replace

from billing import ledger, ledger_store
from billing.ledger import Entry, State
from engine.consent import failures, follow_up, months, refunds
from engine.core import Transaction
from engine.errors import flat_phrase
from engine.records import events, flag_store, flags

# Appends the entries $1, and gives the messages their new states, in one round trip.
_WRITE = f"""
    WITH entries AS ({ledger_store.APPEND})
    UPDATE messages m SET state = new.state, reason = new.reason, settled_at = new.at
    FROM unnest($2::new_ending[]) AS new WHERE m.id = new.id
"""

# Whether a reply's code was given again, after that reply had been reported as failed.
_CODE_SOLD_AGAIN = """
    SELECT true FROM codes c JOIN inbound_messages i ON i.id = ANY(c.earlier_message_ids)
    WHERE c.subscriber_id = $1 AND i.reply_id = $2
"""

_LEDGER_STATES = {"delivered": State.BILLED, "failed": State.FAILED, "expired": State.EXPIRED}


class Conclusion(Struct, frozen=True):
    """How a sent message turned out."""

    message_id: int
    state: str  # delivered, failed or expired
    reason: str | None
    at: datetime
    subscription_id: int | None
    report_id: int | None = None
    is_only_redated: bool = False  # it had ended so before, and a report has moved the time


class _Moves(Struct):
    """What some conclusions do to the ledger."""

    entries: list[Entry] = []  # all that are to be appended
    new_states: list[Entry] = []  # those of them that put a charge into another state
    billed_after_all: list[Entry] = []  # last entries of charges that had been reported failed
    newly_failed: list[Entry] = []  # and of those that had not, but have failed now


async def conclude(
    tx: Transaction, conclusions: Sequence[Conclusion], heads: dict[int, Entry] | None = None
) -> None:
    """`heads` are the last ledger entries of those that charge, if the caller has them."""
    if not conclusions:
        return
    if heads is None:
        heads = await ledger_store.heads(tx.sql, [each.message_id for each in conclusions])
    moves = await _ledger_moves(tx, conclusions, heads)
    states = [(each.message_id, each.state, each.reason, each.at) for each in conclusions]
    await tx.sql.execute(_WRITE, list(map(astuple, moves.entries)), states)
    await events.of_charges(tx, moves.new_states)
    await _flag_overturned(tx, moves)
    await _count_for_subscriptions(tx, conclusions)


async def _ledger_moves(
    tx: Transaction, conclusions: Sequence[Conclusion], heads: dict[int, Entry]
) -> _Moves:
    moves = _Moves()
    for conclusion in conclusions:
        last = heads.get(conclusion.message_id)
        if last is None:
            continue
        state = _LEDGER_STATES[conclusion.state]
        if last.is_partly_refunded and state is State.FAILED:
            moves.entries.append(await _refund_of_the_rest(tx, last, conclusion))
        entries = ledger.move(
            last,
            state,
            at=conclusion.at,
            now=tx.now,
            calendar=tx.revision.calendar,
            reason=conclusion.reason,
            delivery_report_id=conclusion.report_id,
        )
        moves.entries += entries
        if last.state is not state:
            moves.new_states += entries[1:]  # the first only reverses the old state
        if last.state is State.FAILED and state is State.BILLED:
            moves.billed_after_all.append(last)
        elif last.state not in (State.FAILED, State.REFUNDED) and state is State.FAILED:
            moves.newly_failed.append(last)
    return moves


async def _refund_of_the_rest(tx: Transaction, last: Entry, conclusion: Conclusion) -> Entry:
    """It was refunded in part, and now turns out not to have been billed. None of it is revenue."""
    left_cents = last.price_cents - await ledger_store.refunded_cents(tx.sql, last.message_id)
    return replace(ledger.refund(last, left_cents, left_cents, tx.now), reason=conclusion.reason)


async def _flag_overturned(tx: Transaction, moves: _Moves) -> None:
    nothing_to_refund = [
        flat_phrase("message {message_id}", message_id=each.message_id)
        for each in moves.newly_failed
    ]
    await flag_store.resolve(tx.sql, flags.FOR_REFUND, nothing_to_refund, tx.now)
    for charge in moves.billed_after_all:
        await _flag_if_over_limit(tx, charge)
        await _flag_if_paid_twice(tx, charge)
        await months.flag_if_billed_twice(tx, charge.subscriber_id, charge.message_id)


async def _flag_if_over_limit(tx: Transaction, charge: Entry) -> None:
    """What its failure released of the spending limit may have been spent since."""
    spent = await ledger_store.spent(tx.sql, [charge.subscriber_id], charge.limit_day)
    if spent[charge.subscriber_id].is_over(tx.revision.limits):
        detail = flat_phrase(
            "It was reported failed, then billed after all, past the limit. Refund it."
        )
        flag = flags.on_message(flags.Kind.OVER_LIMIT, charge.message_id, detail)
        await flag_store.raise_all(tx.sql, [flag], tx.now)


async def _flag_if_paid_twice(tx: Transaction, charge: Entry) -> None:
    if await tx.sql.fetchval(_CODE_SOLD_AGAIN, charge.subscriber_id, charge.message_id):
        detail = flat_phrase(
            "It was reported failed, so the next order got the same code. Refund it."
        )
        flag = flags.on_message(flags.Kind.NOT_SERVED, charge.message_id, detail)
        await flag_store.raise_all(tx.sql, [flag], tx.now)


async def _count_for_subscriptions(tx: Transaction, conclusions: Sequence[Conclusion]) -> None:
    """A delivery may have come after a STOP, and failures can pause or end a subscription."""
    settled, delivered, failed = [], [], []
    for conclusion in conclusions:
        if subscription_id := conclusion.subscription_id:
            settled.append(subscription_id)
            if conclusion.state == "delivered":
                delivered.append(subscription_id)
            elif not conclusion.is_only_redated:
                failed.append(failures.Failure(conclusion.message_id, subscription_id))
    await refunds.flag_billed_after_stop(tx, delivered)
    await failures.act_on(tx, failed, settled)
    await follow_up.after_messages(tx, settled)
