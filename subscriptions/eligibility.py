"""Whether a subscriber may be pushed to now, and at what price."""

from datetime import datetime

from msgspec import Struct

from subscriptions.machine import State, Subscription, as_of


class Send(Struct, frozen=True):
    price_cents: int


class Hold(Struct, frozen=True):
    until: datetime


class Skip(Struct, frozen=True):
    reason: str


def eligibility(subscription: Subscription, price_cents: int, now: datetime) -> Send | Hold | Skip:
    match as_of(subscription, now).state:
        case State.ACTIVE:
            return Send(min(price_cents, subscription.terms.price_cents))
        case State.ACTIVATING:
            return Hold(subscription.active_from)
        case State.PAUSED:
            return Skip("subscription_paused")
        case State.ENDED | State.AWAITING_CONFIRMATION:
            return Skip("not_subscribed")
