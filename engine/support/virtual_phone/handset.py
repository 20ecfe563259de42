"""All that a virtual phone knows: its messages, its consent and its own time."""

from datetime import date, datetime, timedelta
from enum import StrEnum

from msgspec import Struct, field

from billing.decision import Spent
from billing.ledger import Calendar
from engine.inbound.case import Account, Outcome
from subscriptions.eligibility import History
from subscriptions.machine import Subscription
from subscriptions.turns import Try

MOST_LINES = 500


class Kind(StrEnum):
    TEXT = "text"  # from the phone
    REPLY = "reply"
    PUSH = "push"
    NOTICE = "notice"  # a free reminder, question or goodbye
    SPENDING = "spending"  # no message, but money that is supposed to have gone on other things


class StandIn(StrEnum):
    """What a real phone would get in place of a part of the line."""

    CONTENT = "content"  # the content server's text
    CODE = "code"  # a code from the pool
    BINARY = "binary"  # a link or data besides the text


class Line(Struct, frozen=True, kw_only=True):
    at: datetime
    kind: Kind
    shortcode: str = ""
    text: str = ""
    price_cents: int = 0
    service: str | None = None
    outcome: Outcome | None = None  # of a text
    withheld_for: str | None = None  # the reason why it did not arrive
    stand_in: StandIn | None = None
    schedule: str | None = None
    flagged: list[str] = []  # what staff would be told


class Waiting(Struct, frozen=True):
    """A push that is held for the activation window or for quiet hours."""

    channel: str
    text: str
    price_cents: int
    due_at: datetime
    expires_at: datetime
    schedule: str | None = None
    stand_in: StandIn | None = None
    is_for_a_month: bool = False


class Reminded(Struct, frozen=True):
    at: datetime
    cents: int


class Handset(Struct):
    now: datetime  # all that was due by this has happened
    ahead_seconds: int = 0  # of real time
    account: Account = field(default_factory=lambda: Account(0))
    lines: list[Line] = []
    waiting: list[Waiting] = []
    reminded: dict[int, Reminded] = {}  # by subscription
    tries: dict[int, list[Try]] = {}  # likewise: its months, or its steps of a series
    channel_of: dict[int, str] = {}  # of those subscriptions
    skipped: dict[int, date] = {}  # likewise: the last month to skip

    @property
    def is_full(self) -> bool:
        return len(self.lines) >= MOST_LINES

    def spent(self, calendar: Calendar) -> Spent:
        today = calendar.day(self.now)
        charges = [(calendar.day(each.at), each.price_cents) for each in self.lines]
        return Spent(
            month_cents=sum(cents for day, cents in charges if day >= today.replace(day=1)),
            day_cents=sum(cents for day, cents in charges if day == today),
        )

    def pushes_on(self, channel: str) -> list[Line]:
        """Those that arrived."""
        pushes = (each for each in self.lines if each.kind is Kind.PUSH and not each.withheld_for)
        return [each for each in pushes if each.service == channel]

    def history(self, subscription: Subscription, calendar: Calendar) -> History:
        today, pushes = calendar.day(self.now), self.pushes_on(subscription.channel)
        starts = today, today - timedelta(days=today.weekday()), today.replace(day=1)
        by_day, by_week, by_month = (
            sum(calendar.day(each.at) >= start for each in pushes) for start in starts
        )
        paid = sum(each.at > subscription.joined_at for each in pushes if each.price_cents)
        return History(by_day, by_week, by_month, paid)

    def cost_of(self, subscription: Subscription) -> int:
        since = subscription.started_at or self.now
        pushes = self.pushes_on(subscription.channel)
        return sum(each.price_cents for each in pushes if each.at > since)
