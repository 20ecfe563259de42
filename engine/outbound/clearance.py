"""The last look before a message goes: consent and limits, and then its reservation.

A message may have waited in the queue for hours, so nothing that was true when it was queued is
trusted. Each one is sent, held until later, or cancelled with a reason. The rules for a push are
`subscriptions.eligibility` and `billing.decision`; this file loads what they need and carries out
what they say. Callers hold the subscribers' locks.
"""

from bisect import bisect
from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

from msgspec.structs import replace

from billing import ledger, ledger_store
from billing.decision import Limits, Spent, Waiver, decide
from engine.catalogue.model import Channel
from engine.consent import endings, months, notices, reconfirmation, reminders
from engine.core import Transaction
from engine.database.pool import execute_for
from engine.gateways.settings import Gateway
from engine.outbound.lanes import Queued
from subscriptions import store
from subscriptions.eligibility import (
    DORMANT,
    RECONFIRMATION_DUE,
    History,
    Hold,
    Rules,
    Send,
    Skip,
    eligibility,
    what_to_count,
)
from subscriptions.machine import Subscription

# Leaves messages in the queue, each until its own time.
_HOLD = """
    UPDATE messages m SET due_at = held.until
    FROM unnest($1::bigint[], $2::timestamptz[]) AS held (id, until) WHERE m.id = held.id
"""

# Takes messages out of the queue unsent, each for its own reason.
_DROP = """
    UPDATE messages m SET state = $1, reason = skipped.reason, settled_at = $2
    FROM unnest($3::bigint[], $4::text[]) AS skipped (id, reason) WHERE m.id = skipped.id
"""

# Of a notice `m` about a subscription: a goodbye is untrue if the number has joined again, and any
# other notice is if the subscription has ended.
_IS_NO_LONGER_TRUE = """
    SELECT CASE m.purpose WHEN 'goodbye' THEN EXISTS (
        SELECT FROM subscriptions WHERE subscriber_id = s.subscriber_id
            AND channel || '' = s.channel AND state <> 'ended' AND started_at IS NOT NULL)
        ELSE state = 'ended' END
    FROM subscriptions s WHERE id = m.subscription_id
"""

# A STOP that came after the text `i`, and covers what that text joined.
_LATER_STOP = """
    SELECT FROM stops s WHERE s.subscriber_id = i.subscriber_id
        AND coalesce(s.channel = i.service, s.shortcode IN (i.shortcode, '*'))
        AND coalesce(s.message_id > i.id, s.sent_at >= i.received_at)
"""

# Of a reply `m`: it is a welcome or a question, and would now follow a block or a STOP.
_IS_OVERTAKEN = f"""
    SELECT owner.blocked_at IS NOT NULL OR EXISTS ({_LATER_STOP})
    FROM inbound_messages i WHERE i.subscriber_id = m.subscriber_id AND i.reply_id = m.id
        AND i.outcome IN ('join', 'asked_to_confirm', 'already_subscribed')
"""

# Which of these replies and free messages should no longer go, and why.
_UNWANTED = f"""
    SELECT m.id, CASE WHEN owner.blocked_at IS NOT NULL THEN 'blocked'
        WHEN m.purpose = 'goodbye' THEN 'joined_again' ELSE 'not_subscribed' END AS reason
    FROM messages m JOIN subscribers owner ON owner.id = m.subscriber_id
    WHERE m.id = ANY($1) AND CASE m.kind
        WHEN 'free' THEN owner.blocked_at IS NOT NULL OR ({_IS_NO_LONGER_TRUE})
        ELSE ({_IS_OVERTAKEN}) END
"""


class Held(NamedTuple):
    message_id: int
    until: datetime


class Dropped(NamedTuple):
    message_id: int
    reason: str


async def hold(tx: Transaction, held: Sequence[Held]) -> None:
    await execute_for(tx.sql, _HOLD, held)


async def cancel(tx: Transaction, skipped: Sequence[Dropped]) -> None:
    await execute_for(tx.sql, _DROP, skipped, "cancelled", tx.now)


async def fail(tx: Transaction, refused: Sequence[Dropped]) -> None:
    await execute_for(tx.sql, _DROP, refused, "failed", tx.now)


# Replies and free messages


async def still_wanted(tx: Transaction, rows: list[Queued]) -> list[Queued]:
    """Gives those that may go now. The rest are cancelled, or held for quiet hours."""
    found = await tx.sql.fetch(_UNWANTED, [row["id"] for row in rows])
    unwanted = [Dropped(row["id"], row["reason"]) for row in found]
    await cancel(tx, unwanted)
    wanted = _without(rows, unwanted)
    held = await _in_quiet_hours(tx, [row for row in wanted if row["subscription_id"]])
    await hold(tx, held)
    return _without(wanted, held)


def _without(rows: list[Queued], left_out: Sequence[Held | Dropped]) -> list[Queued]:
    ids = {each.message_id for each in left_out}
    return [row for row in rows if row["id"] not in ids]


async def _in_quiet_hours(tx: Transaction, rows: list[Queued]) -> list[Held]:
    """Notices that were held up until the night, each with its morning."""
    if not rows:
        return []
    subscriptions = await store.by_id(tx.sql, [row["subscription_id"] for row in rows])
    held = []
    for row in rows:
        channel = tx.catalogue.channels.get(subscriptions[row["subscription_id"]].channel)
        if channel and (morning := notices.earliest(tx, channel)) > tx.now:
            held.append(Held(row["id"], morning))
    return held


# Pushed messages


async def still_due(tx: Transaction, rows: list[Queued], channel: str, month: date) -> list[Queued]:
    """Of a month's charges, those that have been neither skipped nor billed by an earlier try."""
    reasons = await months.no_longer_due(tx, [row["id"] for row in rows], channel, month)
    await cancel(tx, dropped := [Dropped(*each) for each in reasons.items()])
    return _without(rows, dropped)


async def clear_pushed(
    tx: Transaction,
    rows: list[Queued],
    subscriptions: dict[int, Subscription],
    channel: Channel,
    asked_cents: int,
    gateway: Gateway,
    *,
    month: date | None = None,
) -> dict[int, list[Queued]]:
    """Gives those that may go now, by the price that each is to pay."""
    judge = await judge_of(tx, list(subscriptions.values()), channel, asked_cents, gateway)
    if month:
        judge = judge._replace(rules=replace(judge.rules, is_for_a_month=True))
    by_price: dict[int, list[Queued]] = {}
    held, skipped = [], []
    for row in rows:
        subscription = subscriptions[row["subscription_id"]]
        ruling = judge.ruling(subscription, tx.now)
        match ruling:
            case Send(price_cents):
                by_price.setdefault(price_cents, []).append(row)
            case Hold(until):
                held.append(Held(row["id"], until))
            case Skip():
                skipped.append(_Skipped(row["id"], subscription, ruling))
    await hold(tx, held)
    await _skip(tx, skipped)
    return by_price


class Pricing(NamedTuple):
    tariffs: list[int]  # the prices that can be charged, lowest first
    can_send_free: bool
    limits: Limits

    def price_for(self, agreed_cents: int, spent: Spent) -> Send | Skip:
        """The agreed price may have stopped being a tariff. Then the next below it is charged."""
        if not agreed_cents and not self.can_send_free:
            return Skip("no_free_service")
        price_cents = 0
        if agreed_cents and self.tariffs:
            if agreed_cents < self.tariffs[0]:
                return Skip("no_tariff")
            price_cents = self.tariffs[bisect(self.tariffs, agreed_cents) - 1]
        charge = decide(price_cents, spent, self.limits)
        if charge is Waiver.OVER_LIMIT:
            return Skip(charge)
        return Send(price_cents)


class Judge(NamedTuple):
    """All that the rules need to know, for one push and some of its subscribers."""

    asked_cents: int
    rules: Rules
    pricing: Pricing
    histories: dict[int, History]
    spent: dict[int, Spent]

    def ruling(self, subscription: Subscription, now: datetime) -> Send | Hold | Skip:
        history = self.histories[subscription.id]
        ruling = eligibility(subscription, self.asked_cents, self.rules, history, now)
        if isinstance(ruling, Send):
            return self.pricing.price_for(
                ruling.price_cents, self.spent[subscription.subscriber_id]
            )
        return ruling


async def judge_of(
    tx: Transaction,
    subscriptions: list[Subscription],
    channel: Channel,
    asked_cents: int,
    gateway: Gateway,
) -> Judge:
    """It only reads, so a review can use it too, and needs no locks."""
    today, rules = tx.revision.calendar.day(tx.now), reconfirmation.rules_of(tx, channel)
    spent = await ledger_store.spent(tx.sql, [each.subscriber_id for each in subscriptions], today)
    counted = what_to_count(rules, subscriptions)
    histories = await reconfirmation.histories(tx, [each.id for each in subscriptions], counted)
    pricing = Pricing(
        tariffs=sorted(filter(None, tx.catalogue.tariffs_of(channel))),
        can_send_free=gateway.free_service is not None,
        limits=tx.revision.limits,
    )
    return Judge(asked_cents, rules, pricing, histories, spent)


class _Skipped(NamedTuple):
    message_id: int
    subscription: Subscription
    why: Skip


async def _skip(tx: Transaction, skipped: list[_Skipped]) -> None:
    """Two of the reasons also mean something for the subscription."""
    await cancel(tx, [Dropped(each.message_id, each.why.reason) for each in skipped])
    dormant = [each.subscription.subscriber_id for each in skipped if each.why == DORMANT]
    await endings.end_dormant(tx, dormant)
    if to_ask := [each.subscription.id for each in skipped if each.why == RECONFIRMATION_DUE]:
        running = await store.running(tx.sql, to_ask, tx.now)
        await reminders.remind(tx, running)  # any that is owed goes before the question
        await reconfirmation.ask_again(tx, running)


async def reserve(
    tx: Transaction,
    rows: list[Queued],
    subscriptions: dict[int, Subscription],
    channel: Channel,
    price_cents: int,
) -> None:
    """Opens a pending charge for each, which counts against the limits from now on."""
    retried = [row["id"] for row in rows if row["was_claimed"]]
    heads = await ledger_store.heads(tx.sql, retried) if retried else {}
    entries = []
    for row in rows:
        subscription = subscriptions[row["subscription_id"]]
        sale = ledger.Sale(
            message_id=row["id"],
            subscriber_id=row["subscriber_id"],
            billing_type=ledger.BillingType.PUSH,
            shortcode=channel.shortcode,
            service=subscription.channel,
            mobile_operator=subscription.mobile_operator,
            price_cents=price_cents,
            own_vat_basis_points=channel.own_vat_basis_points,
        )
        last = heads.get(row["id"])  # of an earlier try, whose reservation was released
        step = last.step + 1 if last else 0
        entries.append(ledger.open_charge(sale, tx.now, tx.revision.calendar, step))
    await ledger_store.append(tx.sql, entries)
