"""Queueing each subscriber's own turns: a month's charge, or the next text of a series.

`subscriptions.turns` says what is due. This job asks it under the subscriber's lock, and notes on
the subscription when to ask again. A turn becomes an ordinary pushed message, and so passes the
same checks when it is claimed. A day's messages for one month, or for one step, share a push.
"""

from collections import defaultdict
from datetime import date, datetime, timedelta
from typing import NamedTuple

from asyncpg import Record

from engine.catalogue import routing
from engine.catalogue.rhythm import rhythm_of, template_for
from engine.catalogue.wording import fill_for_push
from engine.consent import notices
from engine.core import Core, Topic, Transaction
from engine.database import locks
from engine.database.pool import execute_for
from engine.records import subscribers
from subscriptions import store
from subscriptions.machine import Subscription
from subscriptions.streaks import BILLING_ERROR
from subscriptions.turns import Fate, Standing, Try, Turn, Wait, next_move, turns_of

_CHUNK = 500
_LOOK_AT_TRY, _NEXT_PUSH = timedelta(hours=1), timedelta(days=1)
_MAY_PASS = (
    *("not_sent", "too_many_messages", "subscription_paused"),
    *("not_subscribed", "reconfirmation_due"),
)

# While sending is held, a restored copy does not yet know what it must pass over.
_MAY_RUN = f"""
    SELECT NOT EXISTS (SELECT FROM sending_hold) AND pg_try_advisory_xact_lock({locks.TURNS})
"""

# The subscriptions to these channels whose clocks are to be looked at.
_DUE = f"""
    SELECT id, subscriber_id FROM unnest($1::text[]) AS c (name), LATERAL (
        SELECT id, subscriber_id FROM subscriptions WHERE channel = c.name
            AND state IN ('activating', 'active', 'paused') AND turn_at < 'infinity'
            AND turn_at <= $2
        ORDER BY turn_at LIMIT {_CHUNK}) due
    LIMIT {_CHUNK}
"""

# What else the rule needs to know of these subscriptions. An erased number gets a new row when it
# comes back, and its months under the old one still count.
_FACTS = """
    SELECT id, msisdn, subscriber_id || ARRAY(
               SELECT id FROM subscribers WHERE erased_digest = number_digest(own.msisdn)) AS rows,
           EXISTS (SELECT FROM imported_consents WHERE subscription_id = s.id) AS is_imported,
           (SELECT max(month) FROM skips WHERE subscription_id = s.id) AS skipped_through,
           (SELECT through FROM turns_passed) AS passed_through
    FROM subscriptions s, LATERAL (
        SELECT msisdn FROM subscribers WHERE id = s.subscriber_id OFFSET 0) own
    WHERE id = ANY($1)
"""

# These subscribers' tries of the last months, on any channel, the first first.
_TRIES = """
    SELECT m.subscriber_id, m.subscription_id, p.channel, p.month, p.step, m.state, m.reason,
           m.sent_at, m.created_at, m.state = 'failed' AND EXISTS (
               SELECT FROM delivery_reports WHERE message_id = m.id AND status = 'delivered'
           ) AS is_disputed
    FROM messages m, LATERAL (SELECT * FROM pushes WHERE id = m.push_id OFFSET 0) p
    WHERE m.subscriber_id = ANY($1) AND m.kind = 'push' AND p.added_at IS NOT NULL
        AND m.created_at > $2::timestamptz - interval '100 days'
    ORDER BY m.id + 0
"""

# Today's push for a month or a step, kept open, or opened again, for more messages.
_REOPEN = """
    UPDATE pushes SET added_at = $6, expires_at = greatest(expires_at, $7),
        state = CASE state WHEN 'paused' THEN state ELSE 'sending' END
    WHERE state IN ('sending', 'paused', 'done') AND id = (
        SELECT max(id + 0) FROM pushes WHERE channel = $1 AND send_at >= $8 AND added_at IS NOT NULL
            AND (month, step, text, price_cents) IS NOT DISTINCT FROM ($2, $3, $4, $5))
    RETURNING id
"""
_OPEN = """
    INSERT INTO pushes (
        channel, month, step, text, price_cents, added_at, send_at, created_at, expires_at, state,
        fan_out_after, created_by)
    VALUES ($1, $2, $3, $4, $5, $6, $6, $6, $7, 'sending', NULL, 'piippu') RETURNING id
"""

# Someone who has left and joined again today may be in the push already.
_QUEUE = """
    INSERT INTO messages (
        kind, state, push_id, created_at, due_at, subscription_id, subscriber_id, expires_at, route)
    SELECT 'push', 'queued', $1, $2, $2, *
    FROM unnest($3::bigint[], $4::bigint[], $5::timestamptz[], $6::text[])
    ON CONFLICT (push_id, subscriber_id) WHERE push_id IS NOT NULL DO NOTHING
"""

_LOOK_AT = """
    UPDATE subscriptions s SET turn_at = coalesce(next.at, 'infinity')
    FROM unnest($1::bigint[], $2::timestamptz[]) AS next (id, at) WHERE s.id = next.id
"""


class _Push(NamedTuple):
    channel: str
    month: date | None
    step: int | None
    text: str
    price_cents: int


class _Due(NamedTuple):
    subscription: Subscription
    msisdn: str
    turn: Turn


async def queue_turns(core: Core) -> bool:
    if not any(each.has_own_clock for each in core.revision.catalogue.channels.values()):
        return False
    async with core.transaction() as tx:
        if tx.timeline.is_undecided or not await tx.sql.fetchval(_MAY_RUN):
            return False
        names = [name for name, each in tx.catalogue.channels.items() if each.has_own_clock]
        rows = await tx.sql.fetch(_DUE, names, tx.now)
        if rows:
            await subscribers.lock(tx, [row["subscriber_id"] for row in rows])
            await _look_at(tx, [row["id"] for row in rows])
    return len(rows) == _CHUNK


async def _look_at(tx: Transaction, ids: list[int]) -> None:
    running = await store.running(tx.sql, ids, tx.now)
    facts = {row["id"]: row for row in await tx.sql.fetch(_FACTS, ids)}
    tries = defaultdict[int, list[Record]](list)
    owners = {row: each.subscriber_id for each in running for row in facts[each.id]["rows"]}
    for row in await tx.sql.fetch(_TRIES, list(owners), tx.now):
        tries[owners[row["subscriber_id"]]].append(row)
    look_at: dict[int, datetime | None] = dict.fromkeys(ids, tx.now + _LOOK_AT_TRY)
    due = defaultdict[_Push, list[_Due]](list)
    for each in running:
        move = _move(tx, each, facts[each.id], tries[each.subscriber_id])
        if isinstance(move, Wait):
            look_at[each.id] = move.until
        else:
            look_at[each.id] = min(tx.now + _LOOK_AT_TRY, move.ends_at)
            due[_push_for(tx, each.channel, move)].append(
                _Due(each, facts[each.id]["msisdn"], move)
            )
    for push, its in due.items():
        await _queue(tx, push, its)
    await execute_for(tx.sql, _LOOK_AT, list(look_at.items()))


def _move(
    tx: Transaction, subscription: Subscription, facts: Record, tries: list[Record]
) -> Turn | Wait:
    channel = tx.catalogue.channels[subscription.channel]
    if bool(channel.monthly_text) != subscription.terms.is_monthly:
        return Wait(tx.now + _NEXT_PUSH)  # they agreed to something else, and may yet join anew
    rhythm = rhythm_of(channel, tx.revision.calendar.zone)
    names = tx.revision.lineage_of(subscription.channel).names
    standing = Standing(
        tries=[_as_try(row, subscription.id) for row in tries if row["channel"] in names],
        skipped_through=facts["skipped_through"],
        paused_until=subscription.paused_until,
        passed_through=facts["passed_through"],
    )
    turns = turns_of(rhythm, subscription.started_at or tx.now, is_imported=facts["is_imported"])
    return next_move(turns, rhythm, standing, tx.now)


def _as_try(row: Record, subscription_id: int) -> Try:
    at, is_own = row["sent_at"] or row["created_at"], row["subscription_id"] == subscription_id
    return Try(row["month"], row["step"], at, _fate(row), is_own)


def _fate(row: Record) -> Fate:
    state, reason = row["state"], row["reason"]
    if state in ("queued", "sending", "sent"):
        return Fate.ON_ITS_WAY
    if state == "failed" and not row["is_disputed"]:
        return Fate.NO_CREDIT if reason == BILLING_ERROR else Fate.GIVEN_UP
    if row["sent_at"] or reason == "restored":
        return Fate.MAY_HAVE_CHARGED
    return Fate.NOT_SENT if reason in _MAY_PASS else Fate.GIVEN_UP


def _push_for(tx: Transaction, name: str, turn: Turn) -> _Push:
    channel = tx.catalogue.channels[name]
    text = fill_for_push(tx.catalogue, template_for(channel, turn), channel)
    return _Push(name, turn.month, turn.step, text, channel.price_cents)


async def _queue(tx: Transaction, push: _Push, due: list[_Due]) -> None:
    channel, calendar = tx.catalogue.channels[push.channel], tx.revision.calendar
    expires_at = notices.earliest(tx, channel) + timedelta(minutes=channel.push_expiry_minutes)
    midnight = calendar.start_of(calendar.day(tx.now))
    push_id = await tx.sql.fetchval(_REOPEN, *push, tx.now, expires_at, midnight)
    push_id = push_id or await tx.sql.fetchval(_OPEN, *push, tx.now, expires_at)
    sender = channel.sender or channel.shortcode
    messages = [
        (
            each.subscription.id,
            each.subscription.subscriber_id,
            min(expires_at, each.turn.ends_at),
            ""
            if push.price_cents
            else routing.route_to(tx.catalogue, each.msisdn, sender, push.text),
        )
        for each in due
    ]
    await execute_for(tx.sql, _QUEUE, messages, push_id, tx.now)
    await tx.notify(Topic.OUTBOX)
