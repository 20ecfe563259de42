"""Working out a message's outcome from its delivery reports.

A new report is never applied on top of the last. The outcome is judged again from all of them,
by `billing.verdict`, and is written only if it differs from what is stored. So the order in which
reports come, and their repetition, change nothing.

A report can come before we know which message it is about: it names only the gateway's id, and
the answer that tells us that id is still on its way. Such a report is parked, with no message, and
is adopted when the id is recorded.

A long message is delivered when each of its parts is: see `long_messages`.
"""

from collections.abc import Collection
from datetime import datetime

from asyncpg import Record
from msgspec import Struct

from billing import ledger, ledger_store
from billing.verdict import Report, Status, Verdict, is_waiting_for_parts, judge
from engine.consent import refunds
from engine.core import Transaction
from engine.delivery import passing_on
from engine.delivery.conclusions import Conclusion, conclude
from engine.errors import flat_phrase
from engine.gateways.receipts import RECALLED
from engine.records import flag_store, flags

# Each of these messages that was sent, with its last ledger entry and all of its reports.
_LOAD = f"""
    SELECT id, state, reason, settled_at, sent_at, subscription_id, withdrawn_at, awaited_parts,
        report_url IS NOT NULL AS is_from_script,
        CASE WHEN awaited_parts > 1 AND (state = 'sent' OR reason = 'no_report')
            THEN expires_at END AS parts_awaited_until,
        ({ledger_store.HEAD}) AS head, ARRAY(
        SELECT (id, gateway_id, status, reason, reported_at, received_at)
        FROM delivery_reports WHERE message_id = m.id) AS reports
    FROM messages m WHERE id = ANY($1) AND sent_at IS NOT NULL
"""

# A report that is not final still shows that the gateway has the message.
_MARK_SENT = "UPDATE messages SET state = 'sent', reason = NULL WHERE id = ANY($1)"

# The report `r` names the recipient in a national form that we could not place, or names the
# sender of the message `m` instead, as a receipt does whose addresses are the wrong way round.
_NAMES_IT_ODDLY = """
    length(r.msisdn) >= 7 AND (ltrim(r.msisdn, '0') = ltrim(m.sender, '+0')
        OR ltrim(r.msisdn, '0') = right(s.msisdn, greatest(length(ltrim(r.msisdn, '0')), 7)))
"""

# Each part `p` with its message `m` and subscriber `s`. An id may be that of a whole call.
PARTS_WITH_OWNERS = """
    message_parts p CROSS JOIN LATERAL (
        SELECT * FROM messages WHERE id = p.message_id OR reference = p.reference OFFSET 0) m
    CROSS JOIN LATERAL (SELECT * FROM subscribers WHERE id = m.subscriber_id OFFSET 0) s
"""

# Joins a parked report `r` to the message `m` that it has turned out to belong to. One that does
# not plainly name its number is believed only if its id can mean just one message.
OWNERS_OF_PARKED = f"""
    {PARTS_WITH_OWNERS}
    WHERE r.message_id IS NULL AND r.gateway_id = p.gateway_id AND r.gateway = p.gateway
        AND (r.msisdn IN (s.msisdn, p.msisdn)
            OR ((r.msisdn IS NULL OR {_NAMES_IT_ODDLY}) AND p.reference IS NULL AND NOT EXISTS (
                SELECT FROM message_parts twin WHERE twin.gateway_id = p.gateway_id
                    AND twin.gateway = p.gateway AND twin.message_id <> p.message_id)))
"""

# Gives these messages the reports that are parked under their ids.
_ADOPT = f"""
    UPDATE delivery_reports r SET message_id = m.id FROM {OWNERS_OF_PARKED}
        AND r.gateway_id = ANY(ARRAY(
            SELECT gateway_id FROM message_parts WHERE message_id = ANY($1)))
        AND m.id = ANY($1)
    RETURNING r.id AS report_id, m.id AS message_id
"""

# Blurs the ids of an erased number's messages, by which the gateway could name the number.
# Shared ids stay: they are not this number's, and the others of the call still need them.
ERASE_PARTS = """
    UPDATE message_parts SET gateway_id = erased_id(gateway_id), spelling = NULL, msisdn = NULL
    WHERE message_id = {messages} AND reference IS NULL
"""

_STATUSES: dict[str, Status] = {each: each for each in Status}  # quicker than `Status(text)`


class _Message(Struct, frozen=True):
    """A row of `_LOAD`."""

    id: int
    state: str
    reason: str | None
    settled_at: datetime | None
    sent_at: datetime
    subscription_id: int | None
    withdrawn_at: datetime | None  # when its number was blocked or erased, if it was on its way
    awaited_parts: int | None
    is_from_script: bool  # which wants its reports
    parts_awaited_until: datetime | None  # None: for ever, since the gateway did not take them all
    head: Record | None
    reports: list[Record]

    def verdict(self, now: datetime) -> Verdict | None:
        reports = [
            Report(report_id, part, _STATUSES[status], reason, reported_at, received_at)
            for report_id, part, status, reason, reported_at, received_at in self.reports
        ]
        if self.awaited_parts and is_waiting_for_parts(reports, self.awaited_parts):
            until = self.parts_awaited_until
            if until is None or now < until:
                return None
        return judge(reports, self.sent_at)


async def settle(tx: Transaction, message_ids: Collection[int]) -> None:
    """Works each message's outcome out afresh, from all of its reports."""
    if not message_ids:
        return
    conclusions, heard_of, raised, from_scripts = [], [], [], []
    heads: dict[int, ledger.Entry] = {}
    for row in await tx.sql.fetch(_LOAD, message_ids):
        message = _Message(*row)
        if message.is_from_script:
            from_scripts.append(message.id)
        verdict = message.verdict(tx.now)
        if verdict is None:
            if message.state in ("sending", "in_doubt") and not message.awaited_parts:
                heard_of.append(message.id)
            continue
        if verdict.disputed:
            detail = flat_phrase("It was reported both delivered and failed.")
            raised.append(flags.on_message(flags.Kind.REPORTS_DISAGREE, message.id, detail))
        if conclusion := _change_in(message, verdict):
            conclusions.append(conclusion)
            if message.head:
                heads[message.id] = ledger_store.entry_in(message.head)
            if verdict.delivered and message.withdrawn_at and message.withdrawn_at <= verdict.at:
                raised.append(refunds.billed_after_block(message.id))
    if from_scripts:
        await passing_on.queue(tx, from_scripts)
    if heard_of:
        await tx.sql.execute(_MARK_SENT, heard_of)
    await flag_store.raise_all(tx.sql, raised, tx.now)
    await conclude(tx, conclusions, heads)


def _change_in(message: _Message, verdict: Verdict) -> Conclusion | None:
    """None if the message already stands as the verdict says."""
    if message.state == "cancelled" and verdict.reason == RECALLED:
        return None  # the report of our own recall
    state = "delivered" if verdict.delivered else "failed"
    has_same_outcome = message.state == state and message.reason == verdict.reason
    if has_same_outcome and message.settled_at == verdict.at:
        return None
    return Conclusion(
        message_id=message.id,
        state=state,
        reason=verdict.reason,
        at=verdict.at,
        subscription_id=message.subscription_id,
        report_id=verdict.report_id,
        is_only_redated=has_same_outcome,
    )


async def adopt_parked(tx: Transaction, message_ids: Collection[int]) -> None:
    """Applies the reports that came before we knew these messages' ids."""
    adopted = await tx.sql.fetch(_ADOPT, message_ids)
    subjects = [
        flat_phrase("delivery report {report_id}", report_id=row["report_id"]) for row in adopted
    ]
    await flag_store.resolve(tx.sql, [flags.Kind.UNKNOWN_REPORT], subjects, tx.now)
    await settle(tx, {row["message_id"] for row in adopted})
