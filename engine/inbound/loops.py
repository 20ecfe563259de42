"""Falling silent towards a number that answers whatever we send, as a machine does."""

from datetime import datetime, timedelta

from engine.errors import flat_phrase
from engine.inbound.case import Account, Case, Decision, Outcome
from engine.records import flags

LATELY = timedelta(hours=1)
_MOST_NOTICES, _MOST_FREE_GOODS = 3, 20  # the same text to one number in that time


def may_be_silenced(decision: Decision) -> bool:
    """Never what is paid for, nor the news that a subscription has begun or ended."""
    if decision.reply_cents or (decision.prepaid_cents and decision.outcome is Outcome.KEYWORD):
        return False
    is_news = any(each.is_start or each.is_end for each in decision.transitions)
    return bool(decision.reply) and not is_news


def silence_if_repeated(case: Case, account: Account, decision: Decision, now: datetime) -> None:
    """Only the reply is dropped. All else that was decided stands, so a STOP still works."""
    is_scripts = decision.outcome is Outcome.HANDED_ON  # whose words may differ every time
    same = [
        each
        for each in account.recent or ()
        if each.is_reply and (is_scripts or each.text == decision.reply) and each.at > now - LATELY
    ]
    if decision.outcome in (Outcome.OVER_LIMIT, Outcome.OVER_CAP, Outcome.CLOSED):
        # Orders sent all at once are no answers to us, and each is told that it was not charged.
        same = [each for each in same if each.at < (case.message.sent_at or now)]
    is_goods = is_scripts or decision.outcome is Outcome.KEYWORD
    if len(same) >= (_MOST_FREE_GOODS if is_goods else _MOST_NOTICES):
        decision.reply, decision.extras = "", None
        decision.said_before_in = max(each.message_id for each in same)
        decision.raised += (flag(account, case),)


def flag(account: Account, case: Case) -> flags.Flag:
    detail = flat_phrase(
        "It repeats our texts, or keeps getting the same one, so we have stopped answering."
    )
    subject = flat_phrase("subscriber {subscriber_id}", subscriber_id=account.subscriber_id)
    return flags.Flag(flags.Kind.LOOP, subject, case.message_id, detail)
