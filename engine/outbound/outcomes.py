"""Recording how a call went. Doing it twice changes nothing, so it can be retried."""

from decimal import Decimal

from billing import ledger, ledger_store
from engine import flag_store, flags, reconcile, subscribers
from engine.core import Core, Transaction
from engine.database.pool import execute_for
from engine.gateways.adapter import Accepted, NotSent, Refused, Result, Scope, Unknown
from engine.outbound import pauses
from engine.outbound.claim import Claim, Claimed

# A report may have come first, and what it settled stands.
_UNANSWERED = """
    SELECT id, subscription_id FROM messages
    WHERE id = ANY($1) AND reference = $2 AND state IN ('sending', 'in_doubt')
"""

_PARTS = """
    INSERT INTO message_parts (gateway, message_id, part, gateway_id, msisdn)
    SELECT $1, m.id, part, CASE WHEN s.msisdn IS NULL THEN erased_id(given) ELSE given END, read_as
    FROM unnest($2::bigint[], $3::smallint[], $4::text[], $5::text[]) new (id, part, given, read_as)
    JOIN messages m USING (id) JOIN subscribers s ON s.id = m.subscriber_id
    ON CONFLICT DO NOTHING
"""

_REQUEUE = """
    UPDATE messages m SET state = 'queued', reason = NULL, reference = NULL, sent_at = NULL,
        price_cents = 0, expires_at = back.expires_at
    FROM unnest($1::bigint[], $2::timestamptz[]) AS back (id, expires_at) WHERE m.id = back.id
"""

# The fault may be this message's own, so another gets the next probe. Pushes take turns anyway.
_STAND_ASIDE = """
    UPDATE messages SET due_at = greatest(due_at, (
        SELECT max(probe_at) + interval '3 seconds' FROM pauses WHERE gateway = $2))
    WHERE id = $1 AND kind = 'free'
"""

_BALANCE = """
    INSERT INTO gateway_balances VALUES ($1, $2, $3)
    ON CONFLICT (gateway) DO UPDATE SET credits = $2, seen_at = $3
"""


async def record(core: Core, claim: Claim, result: Result) -> None:
    async with core.transaction() as tx:
        await subscribers.lock(tx, [each.subscriber_id for each in claim.messages])
        ids = [each.message_id for each in claim.messages]
        open_ones = {
            row[0]: row[1] for row in await tx.sql.fetch(_UNANSWERED, ids, claim.reference)
        }
        accepted, refused, not_sent, unknown = [], [], [], []
        for message in claim.messages:
            match result.outcomes[message.msisdn]:
                case Accepted() as outcome:
                    accepted.append((message.message_id, outcome))
                case _ if message.message_id not in open_ones:
                    pass
                case Refused(reason):
                    subscription_id = open_ones[message.message_id]
                    refused.append(
                        reconcile.Ending(
                            message.message_id, "failed", reason, tx.now, subscription_id
                        )
                    )
                case NotSent():
                    not_sent.append(message)
                case Unknown():
                    unknown.append(message.message_id)
        await _mark(tx, [i for i, _ in accepted if i in open_ones], "sent", None)
        await _mark(tx, unknown, "in_doubt", result.trouble.detail if result.trouble else None)
        await _keep_ids(tx, claim.gateway, accepted)
        await reconcile.conclude(tx, refused)
        await _requeue(tx, not_sent)
        await _pause_or_resume(tx, claim, result)
        if claim.probing and not_sent:
            await tx.sql.execute(_STAND_ASIDE, not_sent[0].message_id, claim.gateway)
        if result.credits is not None:
            await note_balance(tx, claim.gateway, result.credits)


async def note_balance(tx: Transaction, name: str, credits: Decimal) -> None:
    await tx.sql.execute(_BALANCE, name, credits, tx.now)
    gateway, kind, subject = (
        tx.catalogue.gateways.get(name),
        flags.Kind.LOW_CREDIT,
        f"gateway {name}",
    )
    if gateway:
        if credits < gateway.low_credits:
            detail = f"It has fewer than {gateway.low_credits} credits left. Buy more."
            await flag_store.raise_all(tx.sql, [flags.Flag(kind, subject, None, detail)], tx.now)
        else:
            await flag_store.resolve(tx.sql, [kind], [subject], tx.now)


async def _mark(tx: Transaction, ids: list[int], state: str, reason: str | None) -> None:
    if ids:
        query = "UPDATE messages SET state = $2, reason = $3 WHERE id = ANY($1)"
        await tx.sql.execute(query, ids, state, reason)


async def _keep_ids(tx: Transaction, gateway: str, accepted: list[tuple[int, Accepted]]) -> None:
    parts = [
        (message_id, part, gateway_id, outcome.read_as)
        for message_id, outcome in accepted
        for part, gateway_id in enumerate(outcome.ids, 1)
    ]
    if parts:
        await execute_for(tx.sql, _PARTS, parts, gateway)
        await reconcile.adopt_parked(tx, [message_id for message_id, _ in accepted])
    detail = "The gateway read the number as another, and sent the message there."
    changed = [
        flags.on_message(flags.Kind.NUMBER_CHANGED, message_id, detail)
        for message_id, outcome in accepted
        if outcome.read_as
    ]
    await flag_store.raise_all(tx.sql, changed, tx.now)


async def _requeue(tx: Transaction, messages: list[Claimed]) -> None:
    """The reservation is released: the next claim looks at consent and limits afresh."""
    if messages:
        await execute_for(tx.sql, _REQUEUE, [(m.message_id, m.queued_until) for m in messages])
        heads = await ledger_store.heads(tx.sql, [m.message_id for m in messages])
        held = [head for head in heads.values() if head.quantity > 0]
        await ledger_store.append(tx.sql, [ledger.reverse(head, tx.now) for head in held])


async def _pause_or_resume(tx: Transaction, claim: Claim, result: Result) -> None:
    """Only a probe lifts a pause: a call that began before it proves nothing."""
    trouble = result.trouble
    if trouble is None:
        was_made = not all(isinstance(outcome, NotSent) for outcome in result.outcomes.values())
        for pause in claim.probing if was_made else ():
            await pauses.lift(tx, pause)
        return
    service = None if trouble.scope is Scope.GATEWAY else claim.call.service
    for pause in claim.probing:
        if pause.service is None and service is not None:
            await pauses.lift(tx, pause)  # the gateway itself has answered
        else:
            await pauses.prolong(tx, pause, trouble.detail)
    # One bad message is no reason to stop, but a refused batch would be followed by the rest.
    if trouble.scope is not Scope.CALL or len(claim.messages) > 1:
        await pauses.begin(tx, claim.gateway, service, trouble.detail)
