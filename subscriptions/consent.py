"""What consent is made of, and what giving or withdrawing it does to one subscription.

Whether it counts is for `gate.py` to say.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta

from msgspec import Struct

from subscriptions.machine import (
    EndReason,
    Event,
    State,
    Subscription,
    Terms,
    Transition,
    step,
)

MINIMUM_ACTIVATION_SECONDS = 90
EVERYWHERE = "*"  # as a STOP's shortcode


class Lineage(Struct, frozen=True):
    """Every name and shortcode that a service has had."""

    names: frozenset[str]
    shortcodes: frozenset[str]


class Offer(Struct, frozen=True):
    channel: str
    shortcode: str
    terms: Terms
    activation_seconds: int
    needs_ok: bool = False
    formerly: Lineage | None = None  # with the present ones; None if it has had no others

    @property
    def lineage(self) -> Lineage:
        return self.formerly or Lineage(frozenset([self.channel]), frozenset([self.shortcode]))


class Request(Struct, frozen=True):
    """The subscriber's own message, which is the evidence."""

    message_id: int
    subscriber_id: int
    mobile_operator: str | None
    sent_at: datetime | None  # by the gateway's clock


class Stop(Struct, frozen=True):
    """A STOP, kept whether or not there was anything to end."""

    message_id: int | None  # None: they asked support
    subscriber_id: int
    shortcode: str
    channel: str | None  # None: everything on the shortcode
    sent_at: datetime
    recorded_at: datetime | None = None

    def covers(self, offer: Offer) -> bool:
        if self.channel is not None:
            return self.channel in offer.lineage.names
        return self.shortcode == EVERYWHERE or self.shortcode in offer.lineage.shortcodes

    def ends(self, subscription: Subscription) -> bool:
        if self.channel is not None:
            return self.channel == subscription.channel
        return self.shortcode in (EVERYWHERE, subscription.shortcode)


class OpenQuestion(Struct, frozen=True):
    """What an OK would agree to. A number has one open on each shortcode."""

    subscriber_id: int
    shortcode: str
    is_purchase: bool
    service: str
    args: str
    terms: Terms
    asked_at: datetime | None  # by the gateway's clock
    expires_at: datetime
    message_id: int | None = None  # ours, which asks it
    shown_at: datetime | None = None  # when that was sent; None if it has not been, or has failed

    def is_answered_by(self, sent_at: datetime | None, now: datetime) -> bool:
        """An OK that was sent before the question answers something else."""
        is_earlier = sent_at is not None and self.asked_at is not None and sent_at < self.asked_at
        return now < self.expires_at and not is_earlier


Confirmation = OpenQuestion  # its released name


def is_overtaken(request: Request, offer: Offer, stops: Iterable[Stop]) -> bool:
    """Kept from version 1: whether a STOP was sent after this request, but reached us first."""
    return request.sent_at is not None and is_stopped_since(request.sent_at, offer, stops)


def is_stopped_since(moment: datetime, offer: Offer, stops: Iterable[Stop]) -> bool:
    return any(stop.covers(offer) and moment <= stop.sent_at for stop in stops)


def join(current: Subscription | None, offer: Offer, request: Request, now: datetime) -> Transition:
    """Starts the window from `now`: the gateway may only just have registered the number."""
    subscription, days = _live_or_new(current, offer, request, now), offer.terms.term_days
    return step(
        subscription,
        Event.JOINED,
        now,
        request.message_id,
        terms=offer.terms,
        started_at=subscription.started_at or now,
        joined_at=now,
        consented_at=max(request.sent_at or now, subscription.consented_at),
        ends_at=now + timedelta(days=days) if days else None,
        undelivered_since=None,
        **_restarted(subscription, offer, request, now),
    )


def ask(
    current: Subscription | None, offer: Offer, request: Request, now: datetime, until: datetime
) -> Transition:
    """The join word, where only an OK is consent. Terms already agreed to stay as they are."""
    subscription = _live_or_new(current, offer, request, now)
    changes = _restarted(subscription, offer, request, now)
    if subscription.state is State.AWAITING_CONFIRMATION:
        changes["ends_at"] = until
    return step(subscription, Event.ASKED, now, request.message_id, **changes)


def _live_or_new(
    current: Subscription | None, offer: Offer, request: Request, now: datetime
) -> Subscription:
    if current and current.state is not State.ENDED:
        return current
    return Subscription(
        id=request.message_id,  # that of the text which began it, so that it needs no round trip
        subscriber_id=request.subscriber_id,
        channel=offer.channel,
        shortcode=offer.shortcode,
        state=State.AWAITING_CONFIRMATION,
        terms=offer.terms,
        mobile_operator=None,
        started_at=None,
        joined_at=now,
        consented_at=request.sent_at or now,
        active_from=now,
    )


def _restarted(
    subscription: Subscription, offer: Offer, request: Request, now: datetime
) -> dict[str, object]:
    window_ends = now + timedelta(seconds=offer.activation_seconds)
    return {
        "mobile_operator": request.mobile_operator or subscription.mobile_operator,
        "active_from": max(window_ends, subscription.active_from),
        "paused_until": None,
    }


def withdraw(current: Subscription, stop: Stop, now: datetime) -> Transition | None:
    """A STOP is honoured however late. It counts from when it was sent, if after the join."""
    at = min(stop.sent_at, now) if stop.sent_at > current.consented_at else now
    if current.withdrawn_at and current.withdrawn_at <= at:
        return None
    return step(
        current,
        Event.STOPPED,
        now,
        stop.message_id,
        ended_at=current.ended_at or now,
        end_reason=current.end_reason or (EndReason.STOP if stop.message_id else EndReason.SUPPORT),
        withdrawn_at=at,
        paused_until=None,
    )
