from datetime import UTC, datetime

import pytest

from subscriptions.eligibility import History, Rules, Send, Skip, eligibility
from subscriptions.machine import State, Subscription, Terms

NOW, TERMS = datetime(2026, 12, 17, tzinfo=UTC), Terms(price_cents=95, revision=1)


@pytest.mark.parametrize(
    ("state", "verdict"),
    [
        (State.ACTIVE, Send(95)),
        (State.AWAITING_CONFIRMATION, Skip("not_subscribed")),
        (State.ENDED, Skip("not_subscribed")),
    ],
)
def test_an_unanswered_question_stops_pushes_even_if_the_channel_no_longer_asks(state, verdict):
    subscription = Subscription(1, 1, "news", "16233", state, TERMS, None, NOW, NOW, NOW, NOW)
    rules = Rules(TERMS, reconfirm_after_messages=None)
    assert eligibility(subscription, 95, rules, History(), NOW) == verdict
