"""Recording how calls went. Doing it twice changes nothing, so it can be retried."""

from collections.abc import Callable, Sequence

from billing import ledger, ledger_store
from engine.consent import follow_up
from engine.core import Core, Topic, Transaction
from engine.database.pool import execute_for
from engine.database.states import IN_QUEUE_OF_PUSH
from engine.delivery import reconcile, report_polls
from engine.gateways.adapter import Accepted, NotSent, Refused, Result, Scope
from engine.outbound import pace, pauses
from engine.outbound.claim import Claim, Claimed
from engine.records import balances, flag_store, flags, subscribers
from engine.sms.segments import part_count

# A report may have come first, and what it settled stands. They are found by id, not reference.
_UNANSWERED = "reference || '' = ANY($2) AND state IN ('sending', 'in_doubt')"

# It tells whether any report is parked under one of the new ids.
_ACCEPT = f"""
    WITH sent AS (
        UPDATE messages SET state = 'sent', reason = NULL WHERE id = ANY($1) AND {_UNANSWERED}
    ), parts AS (
        INSERT INTO message_parts (
            gateway, message_id, part, gateway_id, spelling, msisdn, reference)
        SELECT $3, * FROM unnest($4::new_part[]) ON CONFLICT DO NOTHING RETURNING gateway_id
    )
    SELECT EXISTS (
        SELECT FROM delivery_reports
        WHERE message_id IS NULL AND gateway_id = ANY(ARRAY(TABLE parts)))
"""

_STILL_OPEN = f"""
    SELECT id, subscription_id FROM messages WHERE id = ANY($1) AND {_UNANSWERED}
"""

_REQUEUE = """
    UPDATE messages m SET state = 'queued', reason = NULL, reference = NULL, sent_at = NULL,
        price_cents = 0, expires_at = back.expires_at
    FROM unnest($1::bigint[], $2::timestamptz[]) AS back (id, expires_at) WHERE m.id = back.id
"""

# The fault may be this message's own, so another gets the next probe, if there is another.
# One with another gateway to go by should not wait.
_STAND_ASIDE = f"""
    UPDATE messages SET due_at = greatest(due_at, (
        SELECT max(probe_at) + interval '3 seconds' FROM pauses WHERE gateway = $2))
    WHERE id = $1 AND route IN ('', $2) AND (kind <> 'push' OR (
        SELECT true FROM messages m WHERE {IN_QUEUE_OF_PUSH.format("messages.push_id")}
            AND m.route = messages.route AND m.id <> $1 LIMIT 1))
"""


class Recorder:
    def __init__(self, core: Core, gateway: str, *, polls_for_reports: bool) -> None:
        self._core = core
        self._gateway = gateway
        self._polls_for_reports = polls_for_reports

    async def record(
        self, calls: Sequence[tuple[Claim, Result]], _make_way: Callable[[], None]
    ) -> list[None]:
        async with self._core.transaction() as tx:
            owners = [each.subscriber_id for claim, _ in calls for each in claim.messages]
            erased = await subscribers.lock(tx, owners)
            await self._accept(tx, calls, erased)
            for claim, result in calls:
                await self._turn_down(tx, claim, result)
                await self._pause_or_resume(tx, claim, result)
            sent = [each.message_id for claim, _ in calls for each in claim.messages]
            await follow_up.after_sending(tx, sent)
            if said := [result.credits for _, result in calls if result.credits is not None]:
                await balances.note_balance(tx, self._gateway, said[-1])
        return [None] * len(calls)

    async def _accept(
        self, tx: Transaction, calls: Sequence[tuple[Claim, Result]], erased: set[int]
    ) -> None:
        accepted = [
            (message, claim, outcome)
            for claim, result in calls
            for message in claim.messages
            if isinstance(outcome := result.outcomes[message.msisdn], Accepted)
        ]
        if not accepted:
            return
        ids = [message.message_id for message, _, _ in accepted]
        references = [claim.reference for claim, _ in calls]
        parts = [row for each in accepted for row in _part_rows(*each)]
        if await tx.sql.fetchval(_ACCEPT, ids, references, self._gateway, parts):
            await reconcile.adopt_parked(tx, ids)
        if gone := [m.message_id for m, _, _ in accepted if m.subscriber_id in erased]:
            await tx.sql.execute(reconcile.ERASE_PARTS.format(messages="ANY($1)"), gone)
        if self._polls_for_reports:
            await report_polls.begin(tx, ids)
        detail = "The gateway read the number as another, and sent the message there."
        changed = [
            flags.on_message(flags.Kind.NUMBER_CHANGED, message.message_id, detail)
            for message, _, outcome in accepted
            if outcome.read_as
        ]
        await flag_store.raise_all(tx.sql, changed, tx.now)

    async def _turn_down(self, tx: Transaction, claim: Claim, result: Result) -> None:
        others = {
            message.message_id: (message, outcome)
            for message in claim.messages
            if not isinstance(outcome := result.outcomes[message.msisdn], Accepted)
        }
        if not others:
            return
        refused, not_sent, unknown = [], [], []
        for message_id, subscription_id in await tx.sql.fetch(
            _STILL_OPEN, [*others], [claim.reference]
        ):
            match others[message_id]:
                case _, Refused(reason):
                    ending = reconcile.Ending(message_id, "failed", reason, tx.now, subscription_id)
                    refused.append(ending)
                case message, NotSent():
                    not_sent.append(message)
                case _:
                    unknown.append(message_id)
        if unknown:
            query = "UPDATE messages SET state = 'in_doubt', reason = $2 WHERE id = ANY($1)"
            await tx.sql.execute(query, unknown, result.trouble.detail if result.trouble else None)
        await reconcile.conclude(tx, refused)
        await _requeue(tx, not_sent)
        if not_sent:
            parts = len(not_sent) * part_count(claim.call.text, claim.call.extras)
            await pace.give_back(tx, self._gateway, claim.at, parts)

    async def _pause_or_resume(self, tx: Transaction, claim: Claim, result: Result) -> None:
        """Only a probe lifts a pause: a call that began before it proves nothing."""
        trouble = result.trouble
        was_made = not all(isinstance(outcome, NotSent) for outcome in result.outcomes.values())
        if trouble is None:
            for pause in claim.probing if was_made else ():
                await pauses.lift(tx, pause)
                await balances.forget_empty(tx, self._gateway)
            return
        service = None if trouble.scope is Scope.GATEWAY else claim.call.service
        for pause in claim.probing:
            if pause.service is None and service is not None:
                await pauses.lift(tx, pause)  # the gateway itself has answered
            else:
                await pauses.prolong(tx, pause, trouble.detail)
        # One bad message is no reason to stop, but a refused batch would be followed by the rest.
        if trouble.scope is not Scope.CALL or len(claim.messages) > 1:
            await pauses.begin(tx, self._gateway, service, trouble.detail)
            await tx.notify(Topic.OUTBOX)  # for the gateways that are next on its routes
        if claim.probing and not was_made:
            await tx.sql.execute(_STAND_ASIDE, claim.messages[0].message_id, self._gateway)


def _part_rows(message: Claimed, claim: Claim, outcome: Accepted) -> list[tuple[object, ...]]:
    if outcome.are_shared and message is not claim.messages[0]:
        return []
    shared_by = claim.reference if outcome.are_shared else None
    rows: list[tuple[object, ...]] = []
    for at, gateway_id in enumerate(outcome.ids):
        spelling = outcome.spellings[at] if outcome.spellings else None
        rows.append((message.message_id, at + 1, gateway_id, spelling, outcome.read_as, shared_by))
    return rows


async def _requeue(tx: Transaction, messages: list[Claimed]) -> None:
    """The reservation is released: the next claim looks at consent and limits afresh."""
    if messages:
        await execute_for(tx.sql, _REQUEUE, [(m.message_id, m.queued_until) for m in messages])
        heads = await ledger_store.heads(tx.sql, [m.message_id for m in messages])
        held = [head for head in heads.values() if head.quantity > 0]
        await ledger_store.append(tx.sql, [ledger.reverse(head, tx.now) for head in held])
