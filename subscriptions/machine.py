"""The subscription state machine.

A join starts the activation window, and every further join starts it again. Time ends the window
and a pause; nothing else does. An ended subscription never comes back: a later join is a new one.
"""

from datetime import datetime
from enum import StrEnum
from typing import Any

from msgspec import Struct
from msgspec.structs import replace


class State(StrEnum):
    AWAITING_CONFIRMATION = "awaiting_confirmation"
    ACTIVATING = "activating"
    ACTIVE = "active"
    PAUSED = "paused"
    ENDED = "ended"


class Event(StrEnum):
    JOINED = "joined"
    WINDOW_ENDED = "window_ended"
    BILLING_FAILED = "billing_failed"
    PAUSE_ENDED = "pause_ended"
    STOPPED = "stopped"
    ENDED = "ended"


class EndReason(StrEnum):
    STOP = "stop"
    SUBSCRIBER_ERRORS = "subscriber_errors"
    BILLING_ERRORS = "billing_errors"
    CHANNEL_REMOVED = "channel_removed"


_LIVE = (State.ACTIVATING, State.ACTIVE, State.PAUSED)

TRANSITIONS: dict[tuple[State | None, Event], State] = {
    (None, Event.JOINED): State.ACTIVATING,
    **{(state, Event.JOINED): State.ACTIVATING for state in _LIVE},
    (State.ACTIVATING, Event.WINDOW_ENDED): State.ACTIVE,
    (State.ACTIVE, Event.BILLING_FAILED): State.PAUSED,
    (State.PAUSED, Event.BILLING_FAILED): State.PAUSED,
    (State.PAUSED, Event.PAUSE_ENDED): State.ACTIVE,
    # A STOP after the end is kept too: a message may still be on its way.
    **{(state, Event.STOPPED): State.ENDED for state in State},
    **{(state, Event.ENDED): State.ENDED for state in State if state is not State.ENDED},
}


class Terms(Struct, frozen=True):
    """What the subscriber agreed to. A change in the catalogue never raises it."""

    price_cents: int
    revision: int


class Subscription(Struct, frozen=True):
    id: int
    subscriber_id: int
    channel: str
    shortcode: str
    state: State
    terms: Terms
    mobile_operator: str | None
    started_at: datetime
    joined_at: datetime
    consented_at: datetime  # by the gateway's clock, where it gave a time
    active_from: datetime
    paused_until: datetime | None = None
    ended_at: datetime | None = None
    end_reason: EndReason | None = None
    withdrawn_at: datetime | None = None  # when STOP was sent, which may be before we heard


class Transition(Struct, frozen=True):
    subscription: Subscription  # as it is afterwards
    event: Event
    at: datetime
    message_id: int | None  # the evidence: the text that asked for it, or the message that failed


def step(
    subscription: Subscription, event: Event, at: datetime, message_id: int | None, **changes: Any
) -> Transition:
    state = TRANSITIONS[subscription.state, event]
    return Transition(replace(subscription, state=state, **changes), event, at, message_id)


def end(
    subscription: Subscription, reason: EndReason, now: datetime, message_id: int | None = None
) -> Transition:
    changes = {"ended_at": now, "end_reason": reason, "paused_until": None}
    return step(subscription, Event.ENDED, now, message_id, **changes)


def elapse(subscription: Subscription, now: datetime) -> Transition | None:
    """The transition that the passing of time has brought about, if any."""
    if subscription.state is State.ACTIVATING and subscription.active_from <= now:
        return step(subscription, Event.WINDOW_ENDED, subscription.active_from, None)
    if subscription.paused_until and subscription.paused_until <= now:
        at = subscription.paused_until
        return step(subscription, Event.PAUSE_ENDED, at, None, paused_until=None)
    return None


def as_of(subscription: Subscription, now: datetime) -> Subscription:
    """The subscription as it stands now, whether or not the periodic job has come to it yet."""
    due = elapse(subscription, now)
    return due.subscription if due else subscription
