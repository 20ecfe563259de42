"""Giving and withdrawing consent."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from msgspec import Struct

from subscriptions.machine import (
    TRANSITIONS,
    EndReason,
    Event,
    State,
    Subscription,
    Terms,
    Transition,
    step,
)

MINIMUM_ACTIVATION_SECONDS = 90


class Offer(Struct, frozen=True):
    channel: str
    shortcode: str
    terms: Terms
    activation_seconds: int


class Request(Struct, frozen=True):
    """The subscriber's own message, which is the evidence."""

    message_id: int
    subscriber_id: int
    mobile_operator: str | None
    sent_at: datetime | None  # by the gateway's clock


class Stop(Struct, frozen=True):
    """A STOP, kept whether or not there was anything to end."""

    message_id: int
    subscriber_id: int
    shortcode: str
    channel: str | None  # None: everything on the shortcode
    sent_at: datetime


def is_overtaken(request: Request, offer: Offer, stops: Iterable[Stop]) -> bool:
    """Whether a STOP was sent after this request, though it reached us first."""
    return request.sent_at is not None and any(
        stop.shortcode == offer.shortcode
        and stop.channel in (None, offer.channel)
        and request.sent_at <= stop.sent_at
        for stop in stops
    )


def join(current: Subscription | None, offer: Offer, request: Request, now: datetime) -> Transition:
    """Starts the window from `now`: the gateway may only just have registered the number."""
    active_from = now + timedelta(seconds=offer.activation_seconds)
    consented_at = request.sent_at or now
    if current and current.state is not State.ENDED:
        return step(
            current,
            Event.JOINED,
            now,
            request.message_id,
            terms=offer.terms,
            mobile_operator=request.mobile_operator or current.mobile_operator,
            joined_at=now,
            consented_at=max(consented_at, current.consented_at),
            active_from=max(active_from, current.active_from),
            paused_until=None,
        )
    started = Subscription(
        id=request.message_id,
        subscriber_id=request.subscriber_id,
        channel=offer.channel,
        shortcode=offer.shortcode,
        state=TRANSITIONS[None, Event.JOINED],
        terms=offer.terms,
        mobile_operator=request.mobile_operator,
        started_at=now,
        joined_at=now,
        consented_at=consented_at,
        active_from=active_from,
    )
    return Transition(started, Event.JOINED, now, request.message_id)


def withdraw(current: Subscription, stop: Stop, now: datetime) -> Transition | None:
    """A STOP is honoured however late. It counts from when it was sent, if after the join."""
    if current.withdrawn_at:
        return None
    return step(
        current,
        Event.STOPPED,
        now,
        stop.message_id,
        ended_at=current.ended_at or now,
        end_reason=current.end_reason or EndReason.STOP,
        withdrawn_at=min(stop.sent_at, now) if stop.sent_at > current.consented_at else now,
        paused_until=None,
    )
