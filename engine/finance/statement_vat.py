"""A statement whose prices are without VAT: noticing one, and finding the prices with it."""

from collections.abc import Collection
from decimal import ROUND_HALF_UP, Decimal

from msgspec import Struct


class KnownTariff(Struct, frozen=True):
    price_cents: int
    own_vat_basis_points: int | None = None


def with_vat(net_cents: Decimal, basis_points: int) -> int:
    return int((net_cents * (10_000 + basis_points) / 10_000).to_integral_value(ROUND_HALF_UP))


def tariff_behind(
    net_cents: Decimal, standard_basis_points: int, tariffs: Collection[KnownTariff]
) -> int | None:
    """Finds the tariff that rounds to this without VAT. Adding VAT back could miss it by a cent."""

    def distance(tariff: KnownTariff) -> Decimal:
        own = tariff.own_vat_basis_points
        rate = standard_basis_points if own is None else own
        return abs(Decimal(tariff.price_cents) * 10_000 / (10_000 + rate) - abs(net_cents))

    nearest = min(tariffs, key=distance, default=None)
    if nearest is None or distance(nearest) > Decimal("0.5"):
        return None
    return nearest.price_cents if net_cents > 0 else -nearest.price_cents


def seem_without_vat(
    prices: Collection[tuple[Decimal, int]], tariffs: Collection[KnownTariff]
) -> bool:
    """Tells whether most of the prices, each with its VAT rate, are tariffs only with VAT added."""
    known = {each.price_cents for each in tariffs}
    strange = [(price, rate) for price, rate in prices if abs(price) not in known]
    return 2 * sum(bool(tariff_behind(*each, tariffs)) for each in strange) > len(prices)
