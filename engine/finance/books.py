"""Each month's revenue, on that month's terms. The journal, the payout and what is owed use it."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from msgspec import Struct

from billing import journal, report_store, takings
from billing.journal import Method, VoucherLine
from billing.ledger import State
from billing.report import Sum
from billing.takings import PayoutKey, PayoutRow, Revenue, Takings, VoucherKey
from engine.database.pool import Sql
from engine.errors import Cents, Refusal, joined, phrase, reworded
from engine.finance import terms
from engine.finance.periods import Period
from engine.finance.terms import Terms, TermsByMonth

# What the key of each sum must have, in this order.
COLUMNS = ["adjusts_month", "day", "price_cents", "mobile_operator", "service", "billing_type"]


class MonthBooks(Struct, frozen=True):
    month: date
    terms: Terms
    payout_rows: list[PayoutRow]
    vouchers: list[Takings]

    @property
    def payout_cents(self) -> int:
        return sum(row.payout_cents or 0 for row in self.payout_rows)

    @property
    def due_cents(self) -> int:
        """The payout with its VAT. It means nothing if the month `lacks_terms`."""
        rules = self.terms.rules
        return sum(journal.due_cents(v, rules, self._standard_rate(v)) for v in self.vouchers)

    @property
    def lacks_terms(self) -> bool:
        return any(row.share is None and row.figures.gross_cents for row in self.payout_rows)

    @property
    def without_terms(self) -> str:
        """A sentence on the revenue that no share covers."""
        cents = takings.gross_without_terms_cents(self.payout_rows)
        return phrase(
            "No revenue share covers {amount} of {month:%Y-%m}.",
            amount=Cents(cents),
            month=self.month,
        )

    def check_bookable(self) -> None:
        method = self.terms.rules.method
        if method is not Method.GROSS and self.lacks_terms:
            advice = reworded(
                f'The method "{method}" cannot book that, '
                "so add a share for it to [[revenue_shares]].",
                page=phrase(
                    "The chosen method of bookkeeping cannot book that, "
                    "so an admin must add a revenue share for it."
                ),
            )
            raise Refusal(joined([self.without_terms, advice]))

    def lines_of(self, voucher: Takings) -> list[VoucherLine]:
        return journal.lines_of(voucher, self.terms.rules, self._standard_rate(voucher))

    def _standard_rate(self, voucher: Takings) -> int:
        """That of the month in which the gateway did its work."""
        return self.terms.standard_rate_of(voucher.key.adjusts_month or self.month)


async def load(sql: Sql, period: Period) -> list[MonthBooks]:
    sums = await report_store.sums(sql, period.first, period.last, COLUMNS)
    return await asyncio.to_thread(from_sums, sums, await terms.load(sql, months_in(sums)))


def months_in(sums: list[Sum]) -> set[date]:
    """Those whose terms they may need."""
    return {each.month for each in sums} | _adjusted_months(sums)


def from_sums(sums: Iterable[Sum], all_terms: TermsByMonth) -> list[MonthBooks]:
    """The months that have revenue, oldest first."""
    by_month: defaultdict[date, list[Sum]] = defaultdict(list)
    for each in sums:
        if each.state in (State.BILLED, State.REFUNDED):
            by_month[each.month].append(each)
    return [_books_of(month, by_month[month], all_terms) for month in sorted(by_month)]


def _adjusted_months(sums: list[Sum]) -> set[date]:
    return {adjusts_month for adjusts_month, *_ in (each.key for each in sums) if adjusts_month}


def _books_of(month: date, sums: list[Sum], all_terms: TermsByMonth) -> MonthBooks:
    own = all_terms.of(month)
    # The month's own shares come first, and then those that only its adjustments go by.
    adjusted = sorted(_adjusted_months(sums))
    earlier = (share for each in adjusted for share in all_terms.of(each).shares)
    shares = list(dict.fromkeys([*own.shares, *earlier]))
    index_of = {share: index for index, share in enumerate(shares)}

    def revenue(each: Sum) -> Revenue:
        adjusts_month, day, price_cents, operator, service, billing_type = each.key
        sources = all_terms.of_entry(month, adjusts_month)
        share = next(filter(None, (t.share_for(day, price_cents, operator) for t in sources)), None)
        centre = next(filter(None, (t.cost_centre_of(service, billing_type) for t in sources)), "")
        return Revenue(
            voucher=VoucherKey(month, each.vat_basis_points, adjusts_month),
            payout=PayoutKey(month, price_cents, operator, index_of[share] if share else None),
            cost_centre=centre,
            state=each.state,
            count=each.count,
            cents=each.cents,
        )

    revenues = [revenue(each) for each in sums]
    rows = takings.payout_rows(revenues, shares)
    return MonthBooks(month, own, rows, takings.by_voucher(revenues, rows))
