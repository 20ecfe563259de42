"""The ledger's rules. Entries are only ever added.

Each charged message has a chain of entries, numbered by `step`. An even step puts the charge into
a state (quantity +1); the next, odd step takes it out again (quantity -1, otherwise a copy). So the
amount in any state, on any day, is a plain sum, and a chain that ends on an odd step holds nothing.

Refunds come last, after a billed entry, and nothing else follows them. Each has an amount of its
own, and the one that leaves nothing to refund has quantity 1.
"""

from datetime import date, datetime, time
from enum import StrEnum
from zoneinfo import ZoneInfo

from msgspec import Struct
from msgspec.structs import replace

from billing.vat import Rate, rate_on


class State(StrEnum):
    PENDING = "pending"
    BILLED = "billed"
    FAILED = "failed"
    EXPIRED = "expired"
    REFUNDED = "refunded"


class BillingType(StrEnum):
    MO = "mo"
    REPLY = "reply"
    PUSH = "push"


class Calendar(Struct, frozen=True):
    """Turns a moment into a day of the books, and a day into its standard VAT rate."""

    zone: ZoneInfo
    vat_rates: tuple[Rate, ...]

    def day(self, moment: datetime) -> date:
        return moment.astimezone(self.zone).date()

    def start_of(self, day: date) -> datetime:
        return datetime.combine(day, time(), self.zone)


class Sale(Struct, frozen=True):
    message_id: int
    subscriber_id: int
    billing_type: BillingType
    shortcode: str
    service: str | None
    mobile_operator: str | None
    price_cents: int
    own_vat_basis_points: int | None


class Entry(Struct, frozen=True):
    message_id: int
    step: int
    state: State
    quantity: int
    price_cents: int
    vat_basis_points: int
    own_vat: bool
    subscriber_id: int
    billing_type: BillingType
    shortcode: str
    service: str | None
    mobile_operator: str | None
    occurred_at: datetime
    recorded_at: datetime
    day: date
    limit_day: date
    reason: str | None = None
    delivery_report_id: int | None = None
    refund_cents: int | None = None

    @property
    def is_partly_refunded(self) -> bool:
        return self.state is State.REFUNDED and self.quantity == 0


def open_charge(sale: Sale, now: datetime, calendar: Calendar, step: int = 0) -> Entry:
    """Reserves a charge. An MO-billed message was paid for before it reached us."""
    today = calendar.day(now)
    own_rate = sale.own_vat_basis_points
    return Entry(
        message_id=sale.message_id,
        step=step,
        state=State.BILLED if sale.billing_type is BillingType.MO else State.PENDING,
        quantity=1,
        price_cents=sale.price_cents,
        vat_basis_points=rate_on(today, calendar.vat_rates) if own_rate is None else own_rate,
        own_vat=own_rate is not None,
        subscriber_id=sale.subscriber_id,
        billing_type=sale.billing_type,
        shortcode=sale.shortcode,
        service=sale.service,
        mobile_operator=sale.mobile_operator,
        occurred_at=now,
        recorded_at=now,
        day=today,
        limit_day=today,
    )


def reverse(head: Entry, now: datetime) -> Entry:
    return replace(head, step=head.step + 1, quantity=-1, recorded_at=now)


def move(
    head: Entry,
    state: State,
    *,
    at: datetime,
    now: datetime,
    calendar: Calendar,
    reason: str | None = None,
    delivery_report_id: int | None = None,
) -> list[Entry]:
    """The entries that take a charge from its last entry to `state`; none if it is there."""
    # A charge expires days later, but belongs to the day of its sending: nothing happened since.
    day = head.day if state is State.EXPIRED else calendar.day(at)
    if head.state is State.REFUNDED or head.quantity < 0:
        return []
    if (head.state, head.day, head.reason) == (state, day, reason):
        return []
    takes_the_days_rate = state is State.BILLED and not head.own_vat
    rate = rate_on(day, calendar.vat_rates) if takes_the_days_rate else head.vat_basis_points
    return [
        reverse(head, now),
        replace(
            head,
            step=head.step + 2,
            state=state,
            vat_basis_points=rate,
            occurred_at=at,
            recorded_at=now,
            day=day,
            reason=reason,
            delivery_report_id=delivery_report_id,
        ),
    ]


def refund(head: Entry, cents: int, left_cents: int, now: datetime) -> Entry:
    """It belongs to the day of the charge, and keeps its VAT rate."""
    return replace(
        head,
        step=head.step + 1,
        state=State.REFUNDED,
        quantity=int(cents == left_cents),
        refund_cents=cents,
        occurred_at=now,
        recorded_at=now,
        delivery_report_id=None,
    )
