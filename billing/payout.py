"""The operator's share of revenue."""

from collections.abc import Iterable
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

from msgspec import Struct


class Share(Struct, frozen=True):
    """Either a part of the net amount, or so much for each charge."""

    since: date
    price_cents: int | None
    mobile_operator: str | None
    basis_points: int | None
    payout_cents: int | None


def share_for(
    shares: Iterable[Share], day: date, price_cents: int, operator: str | None
) -> Share | None:
    """The most specific in force, a tariff counting for more than an operator; then the latest."""
    fitting = (
        each
        for each in shares
        if each.since <= day
        and each.price_cents in (None, price_cents)
        and each.mobile_operator in (None, operator)
    )
    return max(
        fitting,
        key=lambda s: (s.price_cents is not None, s.mobile_operator is not None, s.since),
        default=None,
    )


def payout_cents(share: Share, price_cents: int, gross_cents: int, net_cents: int) -> int:
    if share.basis_points is not None:
        exact = Decimal(net_cents * share.basis_points) / 10_000
    else:
        exact = Decimal(gross_cents * (share.payout_cents or 0)) / price_cents
    return int(exact.to_integral_value(ROUND_HALF_UP))
