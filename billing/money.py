"""Amounts are integer cents and rates are basis points; these turn them into text."""

from decimal import Decimal
from functools import lru_cache


def euros(cents: int) -> Decimal:
    return Decimal(cents).scaleb(-2)


@lru_cache(maxsize=256)
def price_text(cents: int) -> str:
    """A price as Finnish, Estonian and Swedish subscribers write it: `2,00 €`."""
    return f"{euros(cents)} €".replace(".", ",")


def basis_points(percent: float) -> int:
    return round(percent * 100)


def percent(rate_basis_points: int) -> float:
    return rate_basis_points / 100
