"""What a subscription's messages lead to: reminders, and asking for consent again.

Callers hold the subscribers' locks.
"""

from collections.abc import Sequence
from datetime import timedelta

from billing.money import price_text
from engine.catalogue.model import Channel
from engine.catalogue.wording import fill, standard
from engine.core import Core, Transaction
from engine.database.pool import execute_for
from engine.records import consent, notices, subscribers
from subscriptions import store
from subscriptions.consent import Confirmation
from subscriptions.eligibility import History, Rules, needs_reconfirmation
from subscriptions.machine import TRANSITIONS, Event, Subscription, as_of, step

_BITE = 500

# A cap counts the channel's messages under earlier subscriptions too.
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

_BILLED = """
    SELECT id, reminded_cents, coalesce(reminded_at, started_at), (
        SELECT coalesce(sum(price_cents), 0) FROM messages m
        WHERE m.subscriber_id = s.subscriber_id AND m.subscription_id = s.id
            AND state = 'delivered')
    FROM subscriptions s WHERE id = ANY($1)
"""

_REMINDED = """
    UPDATE subscriptions s SET reminded_at = $1, reminded_cents = new.cents
    FROM unnest($2::bigint[], $3::bigint[]) AS new (id, cents) WHERE s.id = new.id
"""

_DUE_A_REMINDER = f"""
    SELECT id, subscriber_id FROM unnest($1::text[], $2::timestamptz[]) AS c (name, since),
    LATERAL (
        SELECT id, subscriber_id FROM subscriptions WHERE channel = c.name
            AND state IN ('active', 'paused') AND coalesce(reminded_at, started_at) <= c.since
        LIMIT {_BITE}) due
    LIMIT {_BITE}
"""


def rules_of(tx: Transaction, channel: Channel) -> Rules:
    return Rules(channel.terms(tx.revision.number), channel.reconfirm_after_messages)


async def histories(tx: Transaction, subscription_ids: Sequence[int]) -> dict[int, History]:
    calendar = tx.revision.calendar
    today = calendar.day(tx.now)
    days = today, today - timedelta(days=today.weekday()), today.replace(day=1)
    starts = map(calendar.start_of, days)
    rows = await tx.sql.fetch(_HISTORY, subscription_ids, *starts)
    return dict.fromkeys(subscription_ids, History()) | {row[0]: History(*row[1:]) for row in rows}


async def after_messages(tx: Transaction, subscription_ids: Sequence[int]) -> None:
    channels = tx.catalogue.channels.values()
    if subscription_ids and any(
        c.remind_every_cents or c.reconfirm_after_messages for c in channels
    ):
        live = await _live(tx, subscription_ids)
        await _remind(tx, live)
        await _ask_again(tx, live)


async def remind_by_days(core: Core) -> bool:
    async with core.transaction() as tx:
        periods = [
            (name, tx.now - timedelta(days=channel.remind_every_days))
            for name, channel in tx.catalogue.channels.items()
            if channel.remind_every_days
        ]
        due = await tx.sql.fetch(_DUE_A_REMINDER, *zip(*periods, strict=True)) if periods else []
        if not due:
            return False
        await subscribers.lock(tx, [row[1] for row in due])
        await consent.current(tx, [row[1] for row in due])
        await _remind(tx, await _live(tx, [row[0] for row in due]))
    return len(due) == _BITE


async def _live(tx: Transaction, ids: Sequence[int]) -> list[tuple[Subscription, Channel]]:
    subscriptions = (as_of(each, tx.now) for each in (await store.by_id(tx.sql, ids)).values())
    return [
        (each, tx.catalogue.channels[each.channel])
        for each in subscriptions
        if (each.state, Event.RECONFIRMATION_DUE) in TRANSITIONS
    ]


async def _remind(tx: Transaction, live: list[tuple[Subscription, Channel]]) -> None:
    billed = {row[0]: row[1:] for row in await tx.sql.fetch(_BILLED, [s.id for s, _ in live])}
    due, totals = [], []
    for subscription, channel in live:
        cents_then, last_at, cents_now = billed[subscription.id]
        cents, days = channel.remind_every_cents, channel.remind_every_days
        if (cents and cents_now // cents > cents_then // cents) or (
            days and last_at + timedelta(days=days) <= tx.now
        ):
            template = channel.reminder or standard(tx.catalogue, "reminder")
            spent = price_text(cents_now)
            due.append(
                (
                    subscription,
                    fill(tx.catalogue, template, channel, subscription.terms, spent=spent),
                )
            )
            totals.append((subscription.id, cents_now))
    await execute_for(tx.sql, _REMINDED, totals, tx.now)
    await notices.queue(tx, due)


async def _ask_again(tx: Transaction, live: list[tuple[Subscription, Channel]]) -> None:
    """Not while another question is open, whose OK would then be taken for this."""
    history = await histories(tx, [s.id for s, _ in live])
    questions = await store.confirmations_of(tx.sql, [s.subscriber_id for s, _ in live])
    busy = {(each.subscriber_id, each.shortcode) for each in questions if each.expires_at > tx.now}
    asked, transitions, texts = {}, [], []
    for subscription, channel in live:
        rules, owner = rules_of(tx, channel), (subscription.subscriber_id, channel.shortcode)
        if needs_reconfirmation(rules, history[subscription.id]) and owner not in busy:
            busy.add(owner)
            until = notices.earliest(tx, channel) + timedelta(minutes=channel.reconfirm_minutes)
            # The terms stay theirs: being asked again is no occasion for a rise.
            terms = subscription.terms
            asked[owner] = Confirmation(*owner, False, subscription.channel, "", terms, None, until)
            change = step(
                subscription,
                Event.RECONFIRMATION_DUE,
                tx.now,
                None,
                ends_at=until,
                paused_until=None,
            )
            transitions.append(change)
            template = channel.confirm_text or standard(tx.catalogue, "join")
            texts.append((change.subscription, fill(tx.catalogue, template, channel, terms)))
    await consent.record(tx, transitions)
    await store.save_confirmations(tx.sql, asked)
    await notices.queue(tx, texts)
