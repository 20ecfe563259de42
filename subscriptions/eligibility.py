"""Whether a subscriber may be pushed to now, and at what price.

It is asked for every message, just before the message is sent. A rule about what a consent still
covers belongs here, and a rule about whether something is consent at all belongs in `gate.py`.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

from msgspec import Struct

from subscriptions.machine import State, Subscription, Terms, as_of


class Send(Struct, frozen=True):
    price_cents: int


class Hold(Struct, frozen=True):
    until: datetime


class Skip(Struct, frozen=True):
    reason: str


class History(Struct, frozen=True):
    """Messages sent to the subscriber on this channel, less those that failed."""

    today: int = 0
    this_week: int = 0
    this_month: int = 0
    paid_since_consent: int = 0


class Counted(NamedTuple):
    """Which figures of a `History` are needed."""

    today: bool = False
    this_week: bool = False
    this_month: bool = False
    paid_since_consent: bool = False


ALL_COUNTED = Counted(today=True, this_week=True, this_month=True, paid_since_consent=True)


class Rules(Struct, frozen=True):
    """The channel's, as it is today."""

    terms: Terms
    reconfirm_after_messages: int | None
    dormant_days: int | None = None
    is_for_a_month: bool = False  # this push is a month's charge


RECONFIRMATION_DUE = Skip("reconfirmation_due")
DORMANT = Skip("dormant")


def eligibility(
    subscription: Subscription, price_cents: int, rules: Rules, history: History, now: datetime
) -> Send | Hold | Skip:
    match as_of(subscription, now).state:
        case State.ACTIVATING:
            return Hold(subscription.active_from)
        case State.PAUSED:
            return Skip("subscription_paused")
        case State.ENDED | State.AWAITING_CONFIRMATION:
            return Skip("not_subscribed")
    if is_dormant(subscription, rules.dormant_days, now):
        return DORMANT
    if price_cents and subscription.terms.is_monthly != rules.is_for_a_month:
        return Skip("not_agreed")
    if _is_at_cap(subscription.terms, history) or _is_at_cap(rules.terms, history):
        return Skip("too_many_messages")
    if price_cents and needs_reconfirmation(rules, history):
        return RECONFIRMATION_DUE
    return Send(min(price_cents, subscription.terms.price_cents))


def is_dormant(subscription: Subscription, days: int | None, now: datetime) -> bool:
    since = subscription.undelivered_since
    return since is not None and days is not None and since + timedelta(days=days) <= now


def needs_reconfirmation(rules: Rules, history: History) -> bool:
    most = rules.reconfirm_after_messages
    return most is not None and history.paid_since_consent >= most


def what_to_count(rules: Rules, subscriptions: Iterable[Subscription]) -> Counted:
    all_terms = {rules.terms, *(subscription.terms for subscription in subscriptions)}
    by_day, by_week, by_month = map(any, zip(*map(_caps, all_terms), strict=True))
    return Counted(by_day, by_week, by_month, bool(rules.reconfirm_after_messages))


def needs_history(rules: Rules, subscriptions: Iterable[Subscription]) -> bool:
    return any(what_to_count(rules, subscriptions))


def _caps(terms: Terms) -> tuple[int | None, ...]:
    return terms.max_per_day, terms.max_per_week, terms.max_per_month


def _is_at_cap(terms: Terms, history: History) -> bool:
    if not history.this_week + history.this_month:
        return False
    counts = history.today, history.this_week, history.this_month
    return any(cap and count >= cap for cap, count in zip(_caps(terms), counts, strict=True))
