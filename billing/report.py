"""The billing report: sums of ledger entries, with VAT shared out so that rows add up."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from typing import Any

from msgspec import Struct, field

from billing.ledger import State
from billing.vat import share_out

Key = tuple[Any, ...]

_ZEROS = dict.fromkeys(State, 0)
_SIGN_IN_GROSS = {State.BILLED: 1, State.REFUNDED: -1}


class Sum(Struct, frozen=True):
    key: Key
    month: date
    vat_basis_points: int
    state: State
    reason: str | None
    count: int
    cents: int


class Figures(Struct, frozen=True):
    """Gross, net and VAT are what was billed, less refunds."""

    billed_count: int
    gross_cents: int
    net_cents: int
    vat_cents: int
    pending_count: int
    pending_cents: int
    failed_count: int
    failed_cents: int
    expired_count: int
    expired_cents: int
    refunded_count: int
    refunded_cents: int
    collection_percent: float | None  # of what has been settled, by amount
    failed_cents_by_reason: dict[str, int]


class Report(Struct, frozen=True):
    rows: dict[Key, Figures]
    totals: Figures


class _Tally(Struct):
    """One row's sums, before they become its figures."""

    counts: dict[State, int] = field(default_factory=lambda: dict(_ZEROS))
    cents: dict[State, int] = field(default_factory=lambda: dict(_ZEROS))
    failed_cents_by_reason: dict[str, int] = {}
    vat_cents: int = 0

    def add(self, each: Sum) -> None:
        self.counts[each.state] += each.count
        self.cents[each.state] += each.cents
        if each.state is State.FAILED:
            by_reason, reason = self.failed_cents_by_reason, each.reason or "unknown"
            by_reason[reason] = by_reason.get(reason, 0) + each.cents


def summarise(sums: Iterable[Sum]) -> Report:
    """VAT is worked out once for each month and rate, and then shared out among the rows."""
    tallies: defaultdict[Key, _Tally] = defaultdict(_Tally)
    grosses: defaultdict[tuple[date, int], dict[Key, int]] = defaultdict(lambda: defaultdict(int))
    total = _Tally()
    for each in sums:
        tallies[each.key].add(each)
        total.add(each)
        if sign := _SIGN_IN_GROSS.get(each.state):
            grosses[each.month, each.vat_basis_points][each.key] += sign * each.cents
    places = {key: place for place, key in enumerate(sorted(tallies, key=in_order))}
    for (_, rate), by_key in grosses.items():
        keys = sorted(by_key, key=places.__getitem__)
        for key, share in zip(keys, share_out([by_key[key] for key in keys], rate), strict=True):
            tallies[key].vat_cents += share
            total.vat_cents += share
    return Report({key: _figures(tallies[key]) for key in places}, _figures(total))


def in_order(key: Key) -> Key:
    return tuple([(value is not None, value) for value in key])


def _figures(tally: _Tally) -> Figures:
    counts, cents = tally.counts, tally.cents
    billed = cents[State.BILLED]
    gross = billed - cents[State.REFUNDED]
    outcomes = billed, cents[State.FAILED], cents[State.EXPIRED]
    # Where adjustments make a figure negative, a rate would mean nothing.
    has_rate = min(outcomes) >= 0 and any(outcomes)
    by_reason = sorted(tally.failed_cents_by_reason.items())
    return Figures(
        billed_count=counts[State.BILLED] - counts[State.REFUNDED],
        gross_cents=gross,
        net_cents=gross - tally.vat_cents,
        vat_cents=tally.vat_cents,
        pending_count=counts[State.PENDING],
        pending_cents=cents[State.PENDING],
        failed_count=counts[State.FAILED],
        failed_cents=cents[State.FAILED],
        expired_count=counts[State.EXPIRED],
        expired_cents=cents[State.EXPIRED],
        refunded_count=counts[State.REFUNDED],
        refunded_cents=cents[State.REFUNDED],
        collection_percent=round(100 * billed / sum(outcomes), 1) if has_rate else None,
        failed_cents_by_reason={reason: amount for reason, amount in by_reason if amount},
    )
