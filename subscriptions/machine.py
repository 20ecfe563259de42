"""The subscription state machine.

A subscription begins without consent. A join is consent given: the join word or, where the channel
asks for one, the OK. It starts the activation window, and every further join or join word starts it
again. Time ends the window and a pause; nothing else does. An ended subscription never comes back:
a later join is a new one.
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
    ASKED = "asked"  # the join word, where an OK must follow
    JOINED = "joined"
    RECONFIRMATION_DUE = "reconfirmation_due"
    WINDOW_ENDED = "window_ended"
    BILLING_FAILED = "billing_failed"
    PAUSE_ENDED = "pause_ended"
    STOPPED = "stopped"
    ENDED = "ended"


class EndReason(StrEnum):
    STOP = "stop"
    SUPPORT = "support"
    SUBSCRIBER_ERRORS = "subscriber_errors"
    BILLING_ERRORS = "billing_errors"
    CHANNEL_REMOVED = "channel_removed"
    NOT_CONFIRMED = "not_confirmed"
    TERM_ENDED = "term_ended"
    BLOCKED = "blocked"
    ERASED = "erased"
    DORMANT = "dormant"


_LIVE = (State.ACTIVATING, State.ACTIVE, State.PAUSED)

TRANSITIONS: dict[tuple[State, Event], State] = {
    (State.AWAITING_CONFIRMATION, Event.ASKED): State.AWAITING_CONFIRMATION,
    (State.AWAITING_CONFIRMATION, Event.JOINED): State.ACTIVATING,
    **{(state, Event.ASKED): State.ACTIVATING for state in _LIVE},
    **{(state, Event.JOINED): State.ACTIVATING for state in _LIVE},
    **{(state, Event.RECONFIRMATION_DUE): State.AWAITING_CONFIRMATION for state in _LIVE},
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
    max_per_day: int | None = None
    max_per_week: int | None = None
    max_per_month: int | None = None
    term_days: int | None = None
    is_monthly: bool = False  # the price is for a month, and nothing else is paid for


class Subscription(Struct, frozen=True):
    id: int
    subscriber_id: int
    channel: str
    shortcode: str
    state: State
    terms: Terms
    mobile_operator: str | None
    # An import sets the next three to its own time. The day of the consent that it stands on is
    # kept only as evidence, in `imported_consents`.
    started_at: datetime | None  # when we first took a join; None until the first OK
    joined_at: datetime  # when we took the latest join or OK. Reconfirmation counts from it
    consented_at: datetime  # when the person sent that, by the gateway's clock if it gave a time
    active_from: datetime  # the end of the activation window
    paused_until: datetime | None = None
    ends_at: datetime | None = None  # of its term, or of the time to confirm
    ended_at: datetime | None = None
    end_reason: EndReason | None = None
    withdrawn_at: datetime | None = None  # when STOP was sent, which may be before we heard
    undelivered_since: datetime | None = None  # the first try since the last delivery; if paid


class Transition(Struct, frozen=True):
    subscription: Subscription  # as it is afterwards
    event: Event
    at: datetime
    message_id: int | None  # the evidence: the text that asked for it, or the message that failed
    is_start: bool = False
    is_end: bool = False  # of one that had started


def step(
    subscription: Subscription, event: Event, at: datetime, message_id: int | None, **changes: Any
) -> Transition:
    after = replace(subscription, state=TRANSITIONS[subscription.state, event], **changes)
    had_started = subscription.started_at is not None
    is_start = not had_started and after.started_at is not None
    is_end = had_started and after.state is State.ENDED and subscription.state is not State.ENDED
    return Transition(after, event, at, message_id, is_start, is_end)


def end(
    subscription: Subscription, reason: EndReason, now: datetime, message_id: int | None = None
) -> Transition:
    changes = {"ended_at": now, "end_reason": reason, "paused_until": None}
    return step(subscription, Event.ENDED, now, message_id, **changes)


def elapse(subscription: Subscription, now: datetime) -> Transition | None:
    """The transition that the passing of time has brought about, if any."""
    if (
        subscription.state is not State.ENDED
        and (ends_at := subscription.ends_at)
        and ends_at <= now
    ):
        is_waiting = subscription.state is State.AWAITING_CONFIRMATION
        reason = EndReason.NOT_CONFIRMED if is_waiting else EndReason.TERM_ENDED
        return end(subscription, reason, ends_at)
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
