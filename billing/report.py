"""The billing report: sums of ledger entries, with VAT shared out so that rows add up."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date

from msgspec import Struct, field

from billing.ledger import BillingType, State
from billing.money import percent
from billing.vat import share_out


class Group(Struct, frozen=True, order=True):
    day: date
    shortcode: str
    service: str
    billing_type: BillingType
    price_cents: int
    vat_basis_points: int


class Sum(Struct, frozen=True):
    group: Group
    state: State
    count: int


class Figures(Struct, frozen=True, kw_only=True):
    billed_count: int = 0
    gross_cents: int = 0
    net_cents: int = 0
    vat_cents: int = 0
    pending_count: int = 0
    pending_cents: int = 0
    failed_count: int = 0
    failed_cents: int = 0
    expired_count: int = 0
    expired_cents: int = 0
    refunded_count: int = 0
    refunded_cents: int = 0


class Row(Figures, frozen=True):
    day: date
    shortcode: str
    service: str
    billing_type: BillingType
    price_cents: int
    vat_percent: float


class Report(Struct, frozen=True):
    first_day: date = field(name="from")
    last_day: date = field(name="to")
    timezone: str
    rows: list[Row]
    totals: Figures


def summarise(sums: Iterable[Sum], first_day: date, last_day: date, timezone: str) -> Report:
    figures: defaultdict[Group, Counter[str]] = defaultdict(Counter)
    for each in sums:
        amount = "gross_cents" if each.state is State.BILLED else f"{each.state}_cents"
        figures[each.group][f"{each.state}_count"] += each.count
        figures[each.group][amount] += each.count * each.group.price_cents

    groups = sorted(figures)
    months_and_rates: defaultdict[tuple[date, int], list[Counter[str]]] = defaultdict(list)
    for group in groups:
        months_and_rates[group.day.replace(day=1), group.vat_basis_points].append(figures[group])
    for (_, rate), sharers in months_and_rates.items():
        shares = share_out([sharer["gross_cents"] for sharer in sharers], rate)
        for sharer, vat_cents in zip(sharers, shares, strict=True):
            sharer["vat_cents"] = vat_cents
            sharer["net_cents"] = sharer["gross_cents"] - vat_cents

    totals: Counter[str] = Counter()
    for group in groups:
        totals.update(figures[group])
    rows = [
        Row(
            g.day,
            g.shortcode,
            g.service,
            g.billing_type,
            g.price_cents,
            percent(g.vat_basis_points),
            **figures[g],
        )
        for g in groups
    ]
    return Report(first_day, last_day, timezone, rows, Figures(**totals))
