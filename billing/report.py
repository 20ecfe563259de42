"""The billing report: sums of ledger entries, with VAT shared out so that rows add up."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from datetime import date
from typing import Any

from msgspec import Struct

from billing.ledger import State
from billing.vat import share_out

Key = tuple[Any, ...]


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


def summarise(sums: Iterable[Sum]) -> Report:
    tallies: defaultdict[Key, Counter[Hashable]] = defaultdict(Counter)
    grosses: defaultdict[tuple[date, int], Counter[Key]] = defaultdict(Counter)
    for each in sums:
        tally = tallies[each.key]
        tally[each.state, "count"] += each.count
        tally[each.state, "cents"] += each.cents
        if each.state is State.FAILED:
            tally["reason", each.reason or "unknown"] += each.cents
        elif each.state in (State.BILLED, State.REFUNDED):
            sign = 1 if each.state is State.BILLED else -1
            grosses[each.month, each.vat_basis_points][each.key] += sign * each.cents
    for (_, rate), by_key in grosses.items():
        keys = sorted(by_key, key=in_order)
        for key, share in zip(keys, share_out([by_key[key] for key in keys], rate), strict=True):
            tallies[key]["vat"] += share
    total: Counter[Hashable] = Counter()
    for tally in tallies.values():
        total.update(tally)
    rows = {key: _figures(tallies[key]) for key in sorted(tallies, key=in_order)}
    return Report(rows, _figures(total))


def in_order(key: Key) -> Key:
    return tuple((value is not None, value) for value in key)


def _figures(tally: Mapping[Any, int]) -> Figures:
    billed = tally[State.BILLED, "cents"]
    gross = billed - tally[State.REFUNDED, "cents"]
    outcomes = billed, tally[State.FAILED, "cents"], tally[State.EXPIRED, "cents"]
    others = (State.PENDING, State.FAILED, State.EXPIRED, State.REFUNDED)
    reasons = {key[1]: cents for key, cents in tally.items() if key[0] == "reason" and cents}
    return Figures(
        billed_count=tally[State.BILLED, "count"] - tally[State.REFUNDED, "count"],
        gross_cents=gross,
        net_cents=gross - tally["vat"],
        vat_cents=tally["vat"],
        **{
            f"{state}_{unit}": tally[state, unit] for state in others for unit in ("count", "cents")
        },
        # Where adjustments make a figure negative, a rate would mean nothing.
        collection_percent=round(100 * billed / sum(outcomes), 1)
        if min(outcomes) >= 0 and any(outcomes)
        else None,
        failed_cents_by_reason=dict(sorted(reasons.items())),
    )
