"""Writing again the texts that we answered, and that a failover then lost.

They are not decided again, since the answer has gone and may have charged. The same rows are
written, with the same ids, references and times, so their delivery reports find them. A lost STOP
comes back from the spool instead. A lost join does not subscribe: its text goes to the inbox.
"""

from datetime import datetime

from msgspec.structs import replace

from engine.catalogue.live import Revision
from engine.core import Core
from engine.delivery.written_back import LostCharge, flag_past_limit
from engine.errors import flat_phrase
from engine.inbound import store
from engine.inbound.case import Account, Outcome
from engine.inbound.store import Written
from engine.records import flags, subscribers

# Which of these texts are there: written again already, or retried by the gateway since.
_PRESENT = "SELECT id, retry_key FROM inbound_messages WHERE id = ANY($1) OR retry_key = ANY($2)"


async def write_again(
    core: Core, texts: list[Written], decided_at: datetime, revision: Revision
) -> None:
    texts = [each for each in texts if not each.decision.stops]
    async with core.transaction() as tx:
        numbers = {each.case.message.msisdn for each in texts}
        numbers -= await subscribers.erased_since(tx, dict.fromkeys(numbers, decided_at))
        ids = await subscribers.lock_numbers(tx, numbers)  # a new subscriber's id was lost too
        present = await tx.sql.fetch(
            _PRESENT, [each.exchange.id for each in texts], [e.exchange.retry_key for e in texts]
        )
        known = {value for row in present for value in row if value is not None}
        then = tx.as_at(decided_at, revision)
        writes = store.Writes(then)
        writes.written = [
            _for_today(each, ids[each.case.message.msisdn])
            for each in texts
            if each.case.message.msisdn in ids
            and not known & {each.exchange.id, each.exchange.retry_key}
        ]
        charges = [each.charge for each in writes.written if each.charge]
        await flag_past_limit(
            then, [LostCharge(c.message_id, c.subscriber_id, c.price_cents) for c in charges]
        )
        await writes.save()


def _for_today(text: Written, subscriber_id: int) -> Written:
    exchange, decision = replace(text.exchange, subscriber_id=subscriber_id), text.decision
    if exchange.route:  # that reply has been sent, or is too late now
        exchange.reply_id, exchange.route = None, ""
    raised = decision.raised
    if decision.outcome is Outcome.JOIN:
        exchange.doubt = "unclear"
        if text.charge:
            detail = flat_phrase("It was billed, and a failover lost the subscription. Refund it.")
            raised += (flags.on_message(flags.Kind.NOT_SERVED, exchange.id, detail),)
    return Written(
        account=Account(subscriber_id),
        case=text.case,
        decision=replace(decision, transitions=(), changed_questions=(), raised=raised),
        exchange=exchange,
        charge=text.charge and replace(text.charge, subscriber_id=subscriber_id),
    )
