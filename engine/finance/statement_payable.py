"""Holding the sum that a statement says it pays against its own payout column and fees.

If the two differ, something has been taken off that we have not read as a fee. The sum may have
the VAT in it, which the statement may or may not show on a row of its own.
"""

from collections.abc import Iterable
from decimal import Decimal

from msgspec import Struct

from engine.files.tables import Row, Worksheet

_MOST_ROWS, _LEEWAY_CENTS = 100, 2


class Payable(Struct, frozen=True):
    sheet: Worksheet
    row: Row
    cents: int
    payout_above_cents: int  # of the rows since the last such sum, as it may be one part's own


class Payables:
    def __init__(self) -> None:
        self._stated: list[Payable] = []
        self._vat_cents: set[int] = {0}
        self._payout_at_last = Decimal(0)

    def add(self, sheet: Worksheet, row: Row, cents: Decimal, payout_so_far: Decimal) -> None:
        if len(self._stated) < _MOST_ROWS:
            above = round(payout_so_far - self._payout_at_last)
            self._stated.append(Payable(sheet, row, round(cents), above))
        self._payout_at_last = payout_so_far

    def add_vat(self, cents: Decimal) -> None:
        if len(self._vat_cents) < _MOST_ROWS:
            self._vat_cents.add(round(cents))

    def unexplained(
        self, payout_cents: int, fees_cents: int, vat_basis_points: Iterable[int]
    ) -> list[Payable]:
        factors = [1 + Decimal(rate) / 10_000 for rate in vat_basis_points]

        def agrees(stated: Payable) -> bool:
            payouts = payout_cents, stated.payout_above_cents
            bare = [each - fees for each in payouts for fees in (0, fees_cents)]
            possible = [Decimal(each + vat) for each in bare for vat in self._vat_cents]
            for factor in factors:
                possible += [each * factor for each in bare] + [each / factor for each in bare]
                possible.append(payout_cents * factor - fees_cents)
            return any(abs(each - stated.cents) <= _LEEWAY_CENTS for each in possible)

        return [each for each in self._stated if not agrees(each)]
