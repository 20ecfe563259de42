"""Counting a subscription's messages, for its caps and for asking its consent again."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import compress

from msgspec.structs import replace

from engine.catalogue import telling
from engine.catalogue.model import Channel
from engine.consent import changes, notices, pushed, standings
from engine.core import Transaction
from subscriptions.eligibility import ALL_COUNTED, Counted, History, Rules, needs_reconfirmation
from subscriptions.gate import Changes, Gate
from subscriptions.machine import Subscription

# How many of its channel's messages each subscriber has had since the starts of the day, the week
# and the month, looking back no further than $5. Those of earlier subscriptions count too.
_COUNTS = f"""
    SELECT s.id, counts.* FROM subscriptions s, LATERAL (
        SELECT count(*) FILTER (WHERE m.sent_at >= $2) AS today,
               count(*) FILTER (WHERE m.sent_at >= $3) AS this_week,
               count(*) FILTER (WHERE m.sent_at >= $4) AS this_month
        FROM {pushed.sent_since("$5::timestamptz")} AND m.state <> 'failed') counts
    WHERE s.id = ANY($1)
"""

# How many paid messages each has had since it was last joined.
_PAID_SINCE_CONSENT = f"""
    SELECT s.id, (
        SELECT count(*) FROM {pushed.sent_since("s.joined_at")}
            AND m.sent_at > s.joined_at AND m.state <> 'failed' AND m.price_cents > 0)
    FROM subscriptions s WHERE s.id = ANY($1)
"""


def rules_of(tx: Transaction, channel: Channel) -> Rules:
    terms = channel.terms(tx.revision.number)
    return Rules(terms, channel.reconfirm_after_messages, channel.dormant_days)


async def histories(
    tx: Transaction, subscription_ids: Sequence[int], wanted: Counted = ALL_COUNTED
) -> dict[int, History]:
    """Counts their messages. Only the `wanted` figures are to be relied on."""
    calendar = tx.revision.calendar
    today = calendar.day(tx.now)
    days = today, today - timedelta(days=today.weekday()), today.replace(day=1)
    starts = [calendar.start_of(day) for day in days]
    found = dict.fromkeys(subscription_ids, History())
    if capped := list(compress(starts, (wanted.today, wanted.this_week, wanted.this_month))):
        rows = await tx.sql.fetch(_COUNTS, subscription_ids, *starts, min(capped))
        found |= {subscription_id: History(*counts) for subscription_id, *counts in rows}
    if wanted.paid_since_consent:
        for subscription_id, count in await tx.sql.fetch(_PAID_SINCE_CONSENT, subscription_ids):
            found[subscription_id] = replace(found[subscription_id], paid_since_consent=count)
    return found


async def ask_again(tx: Transaction, running: Sequence[Subscription]) -> None:
    """Asks for a new OK from those of them that `needs_reconfirmation` picks."""
    channels = tx.catalogue.channels
    running = [each for each in running if channels[each.channel].reconfirm_after_messages]
    if not running:
        return
    history = await histories(tx, [each.id for each in running], Counted(paid_since_consent=True))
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
