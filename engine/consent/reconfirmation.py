"""Counting a subscription's messages, for its caps and for asking its consent again."""

from collections.abc import Sequence
from datetime import timedelta

from msgspec.structs import replace

from engine.catalogue import telling
from engine.catalogue.model import Channel
from engine.consent import changes, notices, standings
from engine.core import Transaction
from subscriptions.eligibility import History, Rules, needs_reconfirmation
from subscriptions.gate import Changes, Gate
from subscriptions.machine import Subscription

# For each subscription, the fields of `History`, given the starts of the day, week and month. A cap
# counts the channel's messages under earlier subscriptions too.
_HISTORY = """
    SELECT s.id, count(*) FILTER (WHERE m.sent_at >= $2), count(*) FILTER (WHERE m.sent_at >= $3),
           count(*) FILTER (WHERE m.sent_at >= $4),
           count(*) FILTER (WHERE m.sent_at > s.joined_at AND m.price_cents > 0)
    FROM subscriptions s
    JOIN messages m ON m.subscriber_id = s.subscriber_id AND m.state <> 'failed'
        AND m.sent_at >= least($3, $4, s.joined_at)
    JOIN pushes p ON p.id = m.push_id AND p.channel = s.channel
    WHERE s.id = ANY($1) GROUP BY s.id
"""


def rules_of(tx: Transaction, channel: Channel) -> Rules:
    terms = channel.terms(tx.revision.number)
    return Rules(terms, channel.reconfirm_after_messages, channel.dormant_days)


async def histories(tx: Transaction, subscription_ids: Sequence[int]) -> dict[int, History]:
    calendar = tx.revision.calendar
    today = calendar.day(tx.now)
    days = today, today - timedelta(days=today.weekday()), today.replace(day=1)
    starts = map(calendar.start_of, days)
    rows = await tx.sql.fetch(_HISTORY, subscription_ids, *starts)
    found = {subscription_id: History(*counts) for subscription_id, *counts in rows}
    return dict.fromkeys(subscription_ids, History()) | found


async def ask_again(tx: Transaction, running: Sequence[Subscription]) -> None:
    """Asks for a new OK from those of them that `needs_reconfirmation` picks."""
    channels = tx.catalogue.channels
    history = await histories(tx, [each.id for each in running])
    due = [
        s for s in running if needs_reconfirmation(rules_of(tx, channels[s.channel]), history[s.id])
    ]
    if due:
        await _ask(tx, due)


async def _ask(tx: Transaction, due: list[Subscription]) -> None:
    """Sends each the question. It then waits for an OK, and is sent nothing paid meanwhile."""
    channels = tx.catalogue.channels
    standing_of = await standings.load(tx, [each.subscriber_id for each in due])
    decided, texts = Changes(), []
    for each in due:
        channel, standing = channels[each.channel], standing_of[each.subscriber_id]
        until = notices.earliest(tx, channel) + timedelta(minutes=channel.reconfirm_minutes)
        if Gate(standing, tx.now, decided).ask_again(each, until):
            waiting = standing.subscriptions[each.channel]
            texts.append((waiting, telling.question(tx.catalogue, channel, each.terms)))
    message_ids = await notices.queue(tx, texts, notices.Purpose.QUESTION)
    for waiting, _ in texts:  # an OK counts only after its question's message has been sent
        place = waiting.subscriber_id, waiting.shortcode
        if question := decided.questions[place]:
            decided.questions[place] = replace(question, message_id=message_ids.get(waiting.id))
    await changes.save(tx, decided)
