"""What a month has brought in, divided as the journal and the payout report need it.

Each figure is rounded once, where it is reported, and is then shared out so that the parts add up:

- VAT is rounded on a month's total at each rate, as in the billing report.
- The payout is rounded for each tariff, mobile operator and revenue share: a `PayoutRow`.

The journal cuts the same money another way, by voucher and cost centre. Its net amounts therefore
add up to the billing report's, and its payouts to the payout report's, to the cent.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from fractions import Fraction
from math import floor
from typing import NamedTuple, TypeVar

from msgspec import Struct

from billing.ledger import State
from billing.payout import Share, payout_cents
from billing.report import Figures, Key, Sum, in_order, summarise

Name = TypeVar("Name", bound=Hashable)


class VoucherKey(NamedTuple):
    """A month has a voucher for each VAT rate, and more for its adjustments to closed months."""

    month: date
    vat_basis_points: int
    adjusts_month: date | None


class PayoutKey(NamedTuple):
    month: date
    price_cents: int
    mobile_operator: str | None
    share_index: int | None  # in the month's list of shares; None if none covers the charges


class Revenue(Struct, frozen=True):
    """Billed charges or refunds that are alike in all that the books care about."""

    voucher: VoucherKey
    payout: PayoutKey
    cost_centre: str
    state: State
    count: int
    cents: int

    @property
    def gross_cents(self) -> int:
        return self.cents if self.state is State.BILLED else -self.cents

    def summed_under(self, key: Key) -> Sum:
        month, rate, _ = self.voucher
        return Sum(key, month, rate, self.state, None, self.count, self.cents)


class PayoutRow(Struct, frozen=True):
    key: PayoutKey
    share: Share | None
    figures: Figures
    payout_cents: int | None  # without VAT; None if there is no share

    @property
    def is_empty(self) -> bool:
        """A sale and a refund may cancel out here, though they are on different vouchers."""
        return not (self.figures.billed_count or self.figures.gross_cents or self.figures.net_cents)


class CentrePart(Struct, frozen=True):
    """One cost centre's part of a voucher. Both amounts are without VAT."""

    cost_centre: str
    net_cents: int
    payout_cents: int


class Takings(Struct, frozen=True):
    """The money of one voucher."""

    key: VoucherKey
    gross_cents: int
    vat_cents: int
    parts: list[CentrePart]

    @property
    def payout_cents(self) -> int:
        return sum(part.payout_cents for part in self.parts)


def payout_rows(revenues: Sequence[Revenue], shares: Sequence[Share]) -> list[PayoutRow]:
    rows = []
    for fields, figures in summarise(r.summed_under(r.payout) for r in revenues).rows.items():
        key = PayoutKey(*fields)
        if key.share_index is None:
            rows.append(PayoutRow(key, None, figures, None))
        else:
            share = shares[key.share_index]
            cents = payout_cents(share, key.price_cents, figures.gross_cents, figures.net_cents)
            rows.append(PayoutRow(key, share, figures, cents))
    return rows


def gross_without_terms_cents(rows: Sequence[PayoutRow]) -> int:
    return sum(row.figures.gross_cents for row in rows if row.share is None)


def by_voucher(revenues: Sequence[Revenue], rows: Sequence[PayoutRow]) -> list[Takings]:
    """`rows` are the payout rows of the same revenues."""
    grosses: defaultdict[VoucherKey, Counter[str]] = defaultdict(Counter)
    for each in revenues:
        grosses[each.voucher][each.cost_centre] += each.gross_cents
    payouts = _payouts_by_centre(revenues, rows)
    found = []
    for fields, figures in summarise(r.summed_under(r.voucher) for r in revenues).rows.items():
        key = VoucherKey(*fields)
        exact = {
            centre: _net_of(gross, key.vat_basis_points)
            for centre, gross in sorted(grosses[key].items())
        }
        parts = [
            CentrePart(centre, net, payouts[key, centre])
            for centre, net in apportion(figures.net_cents, exact).items()
            if net or payouts[key, centre]
        ]
        if parts or figures.gross_cents:
            found.append(Takings(key, figures.gross_cents, figures.vat_cents, parts))
    return found


def _payouts_by_centre(
    revenues: Sequence[Revenue], rows: Sequence[PayoutRow]
) -> Counter[tuple[VoucherKey, str]]:
    """Shares each row's payout out among the vouchers and cost centres that have earned it."""
    grosses: defaultdict[PayoutKey, Counter[tuple[VoucherKey, str]]] = defaultdict(Counter)
    for each in revenues:
        grosses[each.payout][each.voucher, each.cost_centre] += each.gross_cents
    payouts: Counter[tuple[VoucherKey, str]] = Counter()
    for row in rows:
        if row.share and row.payout_cents is not None:
            earned = grosses[row.key]
            exact = {
                (voucher, centre): exact_payout(
                    row.share,
                    row.key.price_cents,
                    earned[voucher, centre],
                    voucher.vat_basis_points,
                )
                for voucher, centre in sorted(earned, key=lambda at: in_order((*at[0], at[1])))
            }
            payouts.update(apportion(row.payout_cents, exact))
    return payouts


def exact_payout(
    share: Share, price_cents: int, gross_cents: int, vat_basis_points: int
) -> Fraction:
    if share.basis_points is None:
        return Fraction(gross_cents * (share.payout_cents or 0), price_cents)
    return _net_of(gross_cents, vat_basis_points) * share.basis_points / 10_000


def _net_of(gross_cents: int, vat_basis_points: int) -> Fraction:
    return Fraction(gross_cents * 10_000, 10_000 + vat_basis_points)


def apportion(total_cents: int, exact: Mapping[Name, Fraction]) -> dict[Name, int]:
    """Whole cents, as near to the exact amounts as they can be while adding up to the total.

    Each is rounded down, and the cents that are left go to the largest remainders. An amount of
    exactly nothing stays so.
    """
    cents = {name: floor(amount) for name, amount in exact.items()}
    takers = [name for name in exact if exact[name]] or list(exact)
    takers.sort(key=lambda name: cents[name] - exact[name])
    for_each, extra = divmod(total_cents - sum(cents.values()), len(takers))
    for place, name in enumerate(takers):
        cents[name] += for_each + (place < extra)
    return cents
