"""Recording how calls went. Doing it twice changes nothing, so it can be retried.

The adapter gives each recipient one of four outcomes:

    Accepted   the message is `sent`, and the gateway's ids for its parts are kept
    Refused    it has `failed`, and its charge with it (but see `refusals`)
    NotSent    it is `queued` again, and its reservation is released
    Unknown    it is `in_doubt`: never sent again, but a report may still settle it

A delivery report can overtake the answer to its call. So only messages that are still unanswered
are changed here, and reports that were parked for want of an id are applied now.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from billing import ledger, ledger_store
from engine.consent import follow_up
from engine.core import Core, Topic, Transaction
from engine.database.pool import execute_for
from engine.database.states import IN_QUEUE_OF_PUSH
from engine.database.witness import Redo, new_mark
from engine.delivery import long_messages, reconcile, report_polls
from engine.delivery.conclusions import Conclusion, conclude
from engine.errors import flat_phrase
from engine.gateways.adapter import Accepted, NotSent, Outcome, Refused, Result, Scope, Trouble
from engine.outbound import lost_claims, pace, pauses, probes
from engine.outbound.claim import Claim, Claimed
from engine.records import balances, flag_store, flags, subscribers
from engine.sms.segments import part_count

# Still waiting for the answer to one of the calls $2. A report may have come first, and what it
# settled stands.
_UNANSWERED = "reference || '' = ANY($2) AND state IN ('sending', 'in_doubt')"

# Marks messages as sent and keeps their parts. Tells whether a report is parked under a new id.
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

# Which of these messages no report has settled meanwhile.
_STILL_OPEN = f"SELECT id, subscription_id FROM messages WHERE id = ANY($1) AND {_UNANSWERED}"

# Puts messages in doubt, with the call's trouble as the reason.
_DOUBT = "UPDATE messages SET state = 'in_doubt', reason = $2 WHERE id = ANY($1)"

# Undoes the claim of messages that were certainly not sent.
_REQUEUE = """
    UPDATE messages m SET state = 'queued', reason = NULL, reference = NULL, sent_at = NULL,
        price_cents = 0, expires_at = back.expires_at
    FROM unnest($1::bigint[], $2::timestamptz[]) AS back (id, expires_at) WHERE m.id = back.id
"""

# Puts a failed probe's message off until after the next probe. The fault may be its own, so
# another should be tried, if there is another. One with another gateway to go by does not wait.
_STAND_ASIDE = f"""
    UPDATE messages SET due_at = greatest(due_at, (
        SELECT max(probe_at) + interval '3 seconds' FROM pauses WHERE gateway = $2))
    WHERE id = $1 AND route IN ('', $2) AND (kind <> 'push' OR (
        SELECT true FROM messages m WHERE {IN_QUEUE_OF_PUSH.format("messages.push_id")}
            AND m.route = messages.route AND m.id <> $1 LIMIT 1))
"""


class FinishedCall(NamedTuple):
    claim: Claim
    result: Result


class _Acceptance(NamedTuple):
    message: Claimed
    claim: Claim
    outcome: Accepted  # of a message that was cut short, the parts that were taken
    of_whole: Outcome


class _PartRow(NamedTuple):
    """The SQL type `new_part`."""

    message_id: int
    part: int
    gateway_id: str
    spelling: str | None
    read_as: str | None
    shared_by: str | None  # the call's reference, if the id is the whole call's


class Recorder:
    def __init__(self, core: Core, gateway: str, *, polls_for_reports: bool) -> None:
        self._core = core
        self._gateway = gateway
        self._polls_for_reports = polls_for_reports

    async def record(
        self, calls: Sequence[FinishedCall], _make_way: Callable[[], None]
    ) -> list[None]:
        messages = [each for claim, _ in calls for each in claim.messages]
        async with self._core.transaction() as tx:
            erased = await subscribers.lock(tx, [each.subscriber_id for each in messages])
            for claim, result in calls:
                if claim.epoch != tx.timeline.epoch:
                    await lost_claims.mark_again(tx, self._gateway, claim, result)
            await self._record_accepted(tx, calls, erased)
            for claim, result in calls:
                await self._record_the_rest(tx, claim, result)
                await self._pause_or_resume(tx, claim, result)
            await follow_up.after_sending(tx, [each.message_id for each in messages])
            if credits := [result.credits for _, result in calls if result.credits is not None]:
                await balances.note_balance(tx, self._gateway, credits[-1])
            tx.leave_mark(self._redo(calls))
        return [None] * len(calls)

    def _redo(self, calls: Sequence[FinishedCall]) -> Redo:
        size = sum(len(claim.messages) for claim, _ in calls)
        return Redo(partial(self.record, calls, lambda: None), size)

    def keep_for_a_failover(self, call: FinishedCall) -> None:
        """For one that could not be recorded. If the outage ends in a failover, it will be."""
        never_committed = new_mark(self._core.clock.now(), call.claim.epoch)
        self._core.witness.keep_redo(never_committed, self._redo([call]))

    async def _record_accepted(
        self, tx: Transaction, calls: Sequence[FinishedCall], erased: set[int]
    ) -> None:
        """`erased` are the subscribers whose numbers were erased during the call."""
        accepted = [
            _Acceptance(message, claim, taken, outcome)
            for claim, result in calls
            for message in claim.messages
            if (taken := long_messages.parts_taken(outcome := result.outcomes[message.msisdn]))
        ]
        if not accepted:
            return
        ids = [each.message.message_id for each in accepted]
        references = [claim.reference for claim, _ in calls]
        parts = [row for each in accepted for row in _part_rows(each)]
        whole = [each.message.message_id for each in accepted if each.of_whole is each.outcome]
        has_parked_reports = await tx.sql.fetchval(_ACCEPT, whole, references, self._gateway, parts)
        long = [e for e in accepted if len(e.outcome.ids) > 1 or e.of_whole is not e.outcome]
        awaited = [(e.message.message_id, e.claim.call, e.of_whole) for e in long]
        await long_messages.note(tx, self._gateway, awaited)
        if has_parked_reports:
            await reconcile.adopt_parked(tx, ids)
        if gone := [e.message.message_id for e in accepted if e.message.subscriber_id in erased]:
            await tx.sql.execute(reconcile.ERASE_PARTS.format(messages="ANY($1)"), gone)
        if self._polls_for_reports:
            await report_polls.begin(tx, ids)
        await _flag_changed_numbers(tx, accepted)

    async def _record_the_rest(self, tx: Transaction, claim: Claim, result: Result) -> None:
        """Those that were refused, not sent, or lost in doubt."""
        others = {
            message.message_id: message
            for message in claim.messages
            if not isinstance(result.outcomes[message.msisdn], Accepted)
        }
        if not others:
            return
        refused, not_sent, unknown = [], [], []
        still_open = await tx.sql.fetch(_STILL_OPEN, list(others), [claim.reference])
        for message_id, subscription_id in still_open:
            message = others[message_id]
            match result.outcomes[message.msisdn]:
                case Refused(reason):
                    refused.append(
                        Conclusion(message_id, "failed", reason, tx.now, subscription_id)
                    )
                case NotSent():
                    not_sent.append(message)
                case _:
                    unknown.append(message_id)
        if unknown:
            await tx.sql.execute(_DOUBT, unknown, result.trouble.detail if result.trouble else None)
        await conclude(tx, refused)
        if not_sent:
            await self._requeue(tx, claim, not_sent)

    async def _requeue(self, tx: Transaction, claim: Claim, messages: list[Claimed]) -> None:
        """The reservation is released: the next claim looks at consent and limits afresh."""
        await execute_for(tx.sql, _REQUEUE, [(m.message_id, m.queued_until) for m in messages])
        heads = await ledger_store.heads(tx.sql, [m.message_id for m in messages])
        reserved = [entry for entry in heads.values() if entry.quantity > 0]
        await ledger_store.append(tx.sql, [ledger.reverse(entry, tx.now) for entry in reserved])
        parts = len(messages) * part_count(claim.call.text, claim.call.extras)
        await pace.give_back(tx, self._gateway, claim.at, parts)

    async def _pause_or_resume(self, tx: Transaction, claim: Claim, result: Result) -> None:
        """Only a probe lifts a pause: a call that began before it proves nothing."""
        was_sent = not all(isinstance(outcome, NotSent) for outcome in result.outcomes.values())
        if result.trouble:
            await self._pause(tx, claim, result.trouble)
            await probes.prepare(tx, self._gateway, claim, result)
            if claim.probing and not was_sent and probes.go_in_order(result.trouble):
                await tx.sql.execute(_STAND_ASIDE, claim.messages[0].message_id, self._gateway)
        elif was_sent:
            for pause in claim.probing:
                await pauses.lift(tx, pause)
                await balances.forget_empty(tx, self._gateway)

    async def _pause(self, tx: Transaction, claim: Claim, trouble: Trouble) -> None:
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


def _part_rows(acceptance: _Acceptance) -> list[_PartRow]:
    """Ids that belong to the whole call are kept once, under its first message."""
    message, claim, outcome, _ = acceptance
    if outcome.are_shared and message is not claim.messages[0]:
        return []
    shared_by = claim.reference if outcome.are_shared else None
    spellings = outcome.spellings or (None,) * len(outcome.ids)
    return [
        _PartRow(message.message_id, at + 1, gateway_id, spellings[at], outcome.read_as, shared_by)
        for at, gateway_id in enumerate(outcome.ids)
    ]


async def _flag_changed_numbers(tx: Transaction, accepted: list[_Acceptance]) -> None:
    detail = flat_phrase("The gateway read the number as another, and sent the message there.")
    changed = [
        flags.on_message(flags.Kind.NUMBER_CHANGED, each.message.message_id, detail)
        for each in accepted
        if each.outcome.read_as
    ]
    await flag_store.raise_all(tx.sql, changed, tx.now)
