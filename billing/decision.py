"""Whether a message charges."""

from enum import StrEnum

from msgspec import Struct


class Limits(Struct, frozen=True):
    per_charge_cents: int
    per_month_cents: int
    per_day_cents: int | None = None


class Spent(Struct, frozen=True):
    month_cents: int = 0
    day_cents: int = 0

    def plus(self, cents: int) -> "Spent":
        return Spent(self.month_cents + cents, self.day_cents + cents)

    def is_over(self, limits: Limits) -> bool:
        daily = limits.per_day_cents
        return self.month_cents > limits.per_month_cents or (
            daily is not None and self.day_cents > daily
        )


class Charge(Struct, frozen=True):
    price_cents: int


class Waiver(StrEnum):
    FREE = "free"
    OVER_LIMIT = "over_limit"


def decide(price_cents: int, spent: Spent, limits: Limits) -> Charge | Waiver:
    if price_cents == 0:
        return Waiver.FREE
    if price_cents > limits.per_charge_cents or spent.plus(price_cents).is_over(limits):
        return Waiver.OVER_LIMIT
    return Charge(price_cents)
