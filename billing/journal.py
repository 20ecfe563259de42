"""The lines of a voucher, by each of the three methods of booking.

Subscribers pay the gateway, which keeps a part and pays us the rest. With 125,50 € billed at
25.5 % VAT, and a share of 70 %, the methods book this (debits are positive):

                      gross   commission    share
    receivable       125,50        87,85    87,85
    revenue         -100,00      -100,00   -70,00
    VAT on sales     -25,50       -25,50   -17,85
    commission                     30,00
    VAT on it                       7,65

The receivable is always worked out as what the other lines leave, so a voucher cannot but balance.
"""

from collections.abc import Mapping
from enum import StrEnum

from msgspec import Struct
from msgspec.structs import replace

from billing.takings import Takings
from billing.vat import vat_on


class Method(StrEnum):
    GROSS = "gross"  # all that subscribers were billed is receivable
    COMMISSION = "commission"  # we sell to subscribers, and buy the gateway's service
    SHARE = "share"  # we sell to the gateway, for our share


class VatAccounts(Struct, frozen=True):
    """Where an amount and the VAT on it are booked."""

    account: str
    vat_account: str
    vat_code: str


class Rules(Struct, frozen=True):
    method: Method
    receivable: str
    sales: VatAccounts
    sales_by_rate: Mapping[int, VatAccounts]
    commission: VatAccounts
    gateway_vat_basis_points: int | None  # between us and the gateway, if not the usual


class VoucherLine(Struct, frozen=True):
    account: str
    cents: int  # a debit is positive, and a credit negative
    vat_basis_points: int
    is_taxed: bool = False  # revenue or commission, on which another line has the VAT
    vat_code: str = ""
    cost_centre: str = ""


def lines_of(takings: Takings, rules: Rules, standard_basis_points: int) -> list[VoucherLine]:
    """The receivable comes first. `standard_basis_points` is the country's VAT rate."""
    if rules.method is Method.SHARE:
        lines = _our_share(takings, rules)
    else:
        lines = _sales_to_subscribers(takings, rules)
    if rules.method is Method.COMMISSION:
        lines += _commission(takings, rules, standard_basis_points)
    receivable_cents = -sum(line.cents for line in lines)
    return [VoucherLine(rules.receivable, receivable_cents, takings.key.vat_basis_points), *lines]


def due_cents(takings: Takings, rules: Rules, standard_basis_points: int) -> int:
    """What the gateway should pay, with VAT: the receivable, once its commission is booked."""
    if rules.method is Method.GROSS:
        rules = replace(rules, method=Method.COMMISSION)
    return lines_of(takings, rules, standard_basis_points)[0].cents


def gateway_rate(rules: Rules, usual_basis_points: int) -> int:
    agreed = rules.gateway_vat_basis_points
    return usual_basis_points if agreed is None else agreed


def _sales_to_subscribers(takings: Takings, rules: Rules) -> list[VoucherLine]:
    rate = takings.key.vat_basis_points
    amounts = {part.cost_centre: -part.net_cents for part in takings.parts}
    return _with_vat(rules.sales_by_rate.get(rate, rules.sales), amounts, rate, -takings.vat_cents)


def _our_share(takings: Takings, rules: Rules) -> list[VoucherLine]:
    rate = gateway_rate(rules, takings.key.vat_basis_points)
    amounts = {part.cost_centre: -part.payout_cents for part in takings.parts}
    vat_cents = -vat_on(takings.payout_cents, rate)
    return _with_vat(rules.sales_by_rate.get(rate, rules.sales), amounts, rate, vat_cents)


def _commission(takings: Takings, rules: Rules, standard_basis_points: int) -> list[VoucherLine]:
    """The gateway's service has the standard rate, even if what we sold has a reduced one."""
    rate = gateway_rate(rules, standard_basis_points)
    amounts = {part.cost_centre: part.net_cents - part.payout_cents for part in takings.parts}
    return _with_vat(rules.commission, amounts, rate, vat_on(sum(amounts.values()), rate))


def _with_vat(
    accounts: VatAccounts, cents_by_centre: Mapping[str, int], rate: int, vat_cents: int
) -> list[VoucherLine]:
    lines = [
        VoucherLine(
            accounts.account,
            cents,
            rate,
            is_taxed=True,
            vat_code=accounts.vat_code,
            cost_centre=centre,
        )
        for centre, cents in cents_by_centre.items()
    ]
    return [*lines, VoucherLine(accounts.vat_account, vat_cents, rate)]
