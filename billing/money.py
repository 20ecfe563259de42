"""Amounts are integer cents and rates are basis points; these turn them into text."""

from decimal import Decimal
from functools import lru_cache


def euros(cents: int) -> Decimal:
    return Decimal(cents).scaleb(-2)


def with_comma(cents: int) -> str:
    """`2,00`"""
    return str(euros(cents)).replace(".", ",")


@lru_cache(maxsize=256)
def price_text(cents: int) -> str:
    """A price as Finnish, Estonian and Swedish subscribers write it: `2,00 €`."""
    return f"{with_comma(cents)} €"


def basis_points(percent: float) -> int:
    return round(percent * 100)


def percent(rate_basis_points: int) -> float:
    return rate_basis_points / 100
