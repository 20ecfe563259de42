"""Which prices a service may ask."""

from collections.abc import Collection


def allowed_prices(own_cents: int, tariffs_cents: Collection[int], *, own_vat: bool) -> list[int]:
    """Nothing, or a tariff up to the service's own price.

    A gateway pairs a special VAT rate with one price, so such a service cannot charge less.
    """
    lower = () if own_vat else (tariff for tariff in tariffs_cents if tariff < own_cents)
    return sorted({0, own_cents, *lower})
