"""VAT. Prices include it, and it is worked out on totals, never charge by charge."""

from collections.abc import Iterable, Sequence
from datetime import date

from msgspec import Struct


class Rate(Struct, frozen=True):
    since: date
    basis_points: int


STANDARD_RATES: dict[str, tuple[Rate, ...]] = {
    "FI": (
        Rate(date.min, 2200),
        Rate(date(2010, 7, 1), 2300),
        Rate(date(2013, 1, 1), 2400),
        Rate(date(2024, 9, 1), 2550),
    ),
    "EE": (Rate(date.min, 2000), Rate(date(2024, 1, 1), 2200), Rate(date(2025, 7, 1), 2400)),
    "SE": (Rate(date.min, 2500),),
}


def rate_table(country: str, additions: Iterable[Rate]) -> tuple[Rate, ...]:
    """The country's rates, oldest first. An addition replaces a built-in rate of the same day."""
    by_day = {rate.since: rate for rate in (*STANDARD_RATES.get(country, ()), *additions)}
    return tuple(by_day[day] for day in sorted(by_day))


def rate_on(day: date, table: Sequence[Rate]) -> int:
    """The rate in force on `day`; before the table begins, its first rate."""
    for rate in reversed(table):
        if rate.since <= day:
            return rate.basis_points
    return table[0].basis_points


def vat_in(gross_cents: int, basis_points: int) -> int:
    """The VAT inside a gross amount. Half a cent rounds away from zero."""
    divisor = 10_000 + basis_points
    cents = (2 * abs(gross_cents) * basis_points + divisor) // (2 * divisor)
    return cents if gross_cents >= 0 else -cents


def vat_on(net_cents: int, basis_points: int) -> int:
    """The VAT to add to a net amount. Half a cent rounds away from zero."""
    cents = (abs(net_cents) * basis_points + 5_000) // 10_000
    return cents if net_cents >= 0 else -cents


def share_out(grosses_cents: Sequence[int], basis_points: int) -> list[int]:
    """Each amount's share of the VAT on their total.

    The shares add up exactly, and none is a whole cent off: the cents that rounding down leaves
    over go to the largest remainders.
    """
    exact = [divmod(gross * basis_points, 10_000 + basis_points) for gross in grosses_cents]
    shares = [cents for cents, _ in exact]
    spare = vat_in(sum(grosses_cents), basis_points) - sum(shares)
    for index in sorted(range(len(exact)), key=lambda index: -exact[index][1])[:spare]:
        shares[index] += 1
    return shares
