"""What failed deliveries do to a subscription."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta

from msgspec import Struct

from subscriptions.machine import (
    TRANSITIONS,
    EndReason,
    Event,
    State,
    Subscription,
    Transition,
    end,
    step,
)

SUBSCRIBER_ERROR = "subscriber_error"
BILLING_ERROR = "billing_error"


class Policy(Struct, frozen=True):
    subscriber_errors_to_end: int
    billing_errors_to_end: int
    billing_pause_hours: int
    is_paid: bool = True


class Attempt(Struct, frozen=True):
    message_id: int
    delivered: bool | None  # None: a report may yet come
    reason: str | None
    is_free: bool = False


def react(
    subscription: Subscription,
    attempts: Sequence[Attempt],
    changed_id: int,
    policy: Policy,
    now: datetime,
) -> Transition | None:
    """Looks at the messages since the last join, in the order sent, after one of them changed.

    Only what has failed since the last delivery counts. A message still open breaks the row, as it
    may turn out to be one; when it is settled the count is taken afresh. Failures of other kinds
    say nothing. Nor does a free delivery on a paid channel: the gateway delivers those also to a
    number that has left its register, or has no credit.
    """
    if subscription.state is State.ENDED:
        return None
    run: Counter[str | None] = Counter()
    pause = False
    telling = [a for a in attempts if a.delivered is False or not (policy.is_paid and a.is_free)]
    start = max((at + 1 for at, each in enumerate(telling) if each.delivered), default=0)
    for attempt in telling[start:]:
        if attempt.delivered is None:
            run.clear()
            continue
        run[attempt.reason] += 1
        pause = pause or (attempt.message_id == changed_id and attempt.reason == BILLING_ERROR)
        if run[SUBSCRIBER_ERROR] >= policy.subscriber_errors_to_end:
            return end(subscription, EndReason.SUBSCRIBER_ERRORS, now, attempt.message_id)
        if run[BILLING_ERROR] >= policy.billing_errors_to_end:
            return end(subscription, EndReason.BILLING_ERRORS, now, attempt.message_id)
    if pause and (subscription.state, Event.BILLING_FAILED) in TRANSITIONS:
        until = now + timedelta(hours=policy.billing_pause_hours)
        return step(subscription, Event.BILLING_FAILED, now, changed_id, paused_until=until)
    return None
