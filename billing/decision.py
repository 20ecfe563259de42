"""Whether a message charges."""

from enum import StrEnum

from msgspec import Struct


class Limits(Struct, frozen=True):
    per_charge_cents: int
    per_month_cents: int


class Charge(Struct, frozen=True):
    price_cents: int


class Waiver(StrEnum):
    FREE = "free"
    OVER_LIMIT = "over_limit"


def decide(price_cents: int, spent_cents: int, limits: Limits) -> Charge | Waiver:
    if price_cents == 0:
        return Waiver.FREE
    if price_cents > limits.per_charge_cents:
        return Waiver.OVER_LIMIT
    if spent_cents + price_cents > limits.per_month_cents:
        return Waiver.OVER_LIMIT
    return Charge(price_cents)
