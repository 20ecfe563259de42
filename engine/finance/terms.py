"""The terms on which each month is booked: revenue shares, accounts and cost centres.

An open month goes by the catalogue in force. A closed month goes by the revision that was in force
when it was closed, and since neither that revision nor its entries can change, nor can its books.
"""

import asyncio
from datetime import date
from functools import cache, partial

from msgspec import Struct

from billing.journal import Method, Rules, VatAccounts
from billing.ledger import BillingType
from billing.money import basis_points
from billing.payout import Share, share_for
from billing.vat import Rate, rate_on, rate_table
from engine.catalogue.live import BEFORE_THE_FIRST
from engine.catalogue.model import Accounts, Catalogue, RevenueShare
from engine.catalogue.reading import Reading
from engine.database.pool import Sql
from engine.finance.periods import month_of

# Every closed month, and what it is frozen on.
_CLOSED = "SELECT month, revision, adjusts_on_earlier_terms FROM closed_months"

# The text of some revisions, and of the newest.
_SOURCES = """
    SELECT revision, source FROM catalogue_revisions
    WHERE revision = ANY($1) OR revision = (SELECT max(revision) FROM catalogue_revisions)
"""


class Terms:
    """What one revision of the catalogue says about the books."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.rules = _rules(catalogue.accounts)
        self.shares = [_share(each) for each in catalogue.revenue_shares]
        self.share_for = cache(partial(share_for, self.shares))
        additions = (Rate(each.since, basis_points(each.percent)) for each in catalogue.vat_rates)
        self._vat_rates = rate_table(catalogue.country, additions)

    def standard_rate_of(self, month: date) -> int:
        return rate_on(month_of(month).last, self._vat_rates)

    def cost_centre_of(self, service: str | None, billing_type: str) -> str:
        is_channel = billing_type == BillingType.PUSH
        services = self.catalogue.channels if is_channel else self.catalogue.keywords
        return services[service].cost_centre if service and service in services else ""


class TermsByMonth(Struct, frozen=True):
    today: Terms
    closed: dict[date, Terms]
    closed_by_version_1: set[date]

    def of(self, month: date) -> Terms:
        return self.closed.get(month, self.today)

    def of_entry(self, month: date, adjusts_month: date | None) -> list[Terms]:
        """Where to look for an entry's share and cost centre. The first that has one holds.

        An adjustment goes by the month that it adjusts, so a refund takes back what was booked.
        """
        if adjusts_month is None or month in self.closed_by_version_1:
            return [self.of(month)]
        return [self.of(adjusts_month), self.of(month)]


async def load(sql: Sql, months: set[date]) -> TermsByMonth:
    """For those months, as the transaction sees them."""
    closed = [row for row in await sql.fetch(_CLOSED) if row["month"] in months]
    sources = await sql.fetch(_SOURCES, [row["revision"] for row in closed])
    by_revision = {0: Terms(BEFORE_THE_FIRST.catalogue)}
    for revision, source in sources:
        by_revision[revision] = Terms((await asyncio.to_thread(Reading, source)).catalogue)
    return TermsByMonth(
        today=by_revision[max(by_revision)],
        closed={row["month"]: by_revision[row["revision"]] for row in closed},
        closed_by_version_1={row["month"] for row in closed if not row["adjusts_on_earlier_terms"]},
    )


def _share(given: RevenueShare) -> Share:
    return Share(
        since=given.since,
        price_cents=given.price_cents,
        mobile_operator=given.operator,
        basis_points=None if given.percent is None else basis_points(given.percent),
        payout_cents=given.payout_cents,
    )


def _rules(accounts: Accounts) -> Rules:
    by_rate = {
        basis_points(each.percent): VatAccounts(
            account=each.revenue or accounts.revenue,
            vat_account=each.vat or accounts.vat,
            vat_code=each.vat_code or accounts.vat_code,
        )
        for each in reversed(accounts.rates)  # so that the first for a rate holds
    }
    agreed = accounts.gateway_vat_percent
    return Rules(
        method=Method(accounts.method),
        receivable=accounts.receivable,
        sales=VatAccounts(accounts.revenue, accounts.vat, accounts.vat_code),
        sales_by_rate=by_rate,
        commission=VatAccounts(
            accounts.commission, accounts.commission_vat, accounts.commission_vat_code
        ),
        gateway_vat_basis_points=None if agreed is None else basis_points(agreed),
    )
