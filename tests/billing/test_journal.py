"""The journal's arithmetic, against a calculation that goes charge by charge in decimals."""

from collections import Counter
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from billing import journal, takings
from billing.journal import Method, Rules, VatAccounts
from billing.ledger import State
from billing.payout import Share
from billing.takings import PayoutKey, Revenue, VoucherKey

OCTOBER, NOVEMBER = date(2026, 10, 1), date(2026, 11, 1)
SHARES = [
    Share(OCTOBER, None, None, 7000, None),
    Share(OCTOBER, None, None, 3333, None),
    Share(OCTOBER, None, None, None, 41),
]


def rules(method, gateway_rate=None):
    sales, commission = VatAccounts("sales", "vat", ""), VatAccounts("fee", "fee vat", "")
    return Rules(method, "receivable", sales, {}, commission, gateway_rate)


def revenue(price, count, rate=2550, adjusts=None, centre="", share=0, is_refund=False):
    state = State.REFUNDED if is_refund else State.BILLED
    voucher, payout = VoucherKey(NOVEMBER, rate, adjusts), PayoutKey(NOVEMBER, price, None, share)
    return Revenue(voucher, payout, centre, state, count, price * count)


def booked(revenues, chosen):
    """Each voucher's lines, and the payout report's total."""
    rows = takings.payout_rows(revenues, SHARES)
    vouchers = takings.by_voucher(revenues, rows)
    lines = {each.key: journal.lines_of(each, chosen, 2550) for each in vouchers}
    return lines, sum(row.payout_cents for row in rows)


def on(account, lines):
    return sum(line.cents for line in lines if line.account == account)


def rounded(amount):
    return int(Decimal(amount).to_integral_value(ROUND_HALF_UP))


@pytest.mark.parametrize(
    ("method", "rate", "gateway_rate", "cents"),
    [
        ("gross", 2550, None, [12550, -10000, -2550]),
        ("commission", 2550, None, [8785, -10000, -2550, 3000, 765]),
        ("share", 2550, None, [8785, -7000, -1785]),
        ("commission", 1350, None, [7585, -10000, -1350, 3000, 765]),
        ("share", 1350, None, [7945, -7000, -945]),
        ("commission", 2550, 0, [9550, -10000, -2550, 3000, 0]),
        ("share", 2550, 0, [7000, -7000, 0]),
    ],
)
def test_a_hundred_euros_net_at_a_share_of_70_percent(method, rate, gateway_rate, cents):
    sale = revenue(50, (10_000 + rate) // 50, rate)
    [lines] = booked([sale], rules(Method(method), gateway_rate))[0].values()
    assert [line.cents for line in lines] == cents


def test_a_sale_and_a_refund_that_cancel_out_each_keep_their_payout():
    revenues = [revenue(251, 1), revenue(251, 1, adjusts=OCTOBER, is_refund=True)]
    vouchers, payout = booked(revenues, rules(Method.SHARE))
    assert ([on("sales", lines) for lines in vouchers.values()], payout) == ([-140, 140], 0)


REVENUES = st.lists(
    st.builds(
        revenue,
        price=st.sampled_from([50, 95, 199, 4999]),
        count=st.integers(1, 5) | st.integers(1, 10**6),
        rate=st.sampled_from([0, 1350, 2400, 2550]),
        adjusts=st.sampled_from([None, OCTOBER]),
        centre=st.sampled_from(["", "a", "b"]),
        share=st.integers(0, 2),
        is_refund=st.booleans(),
    ),
    max_size=14,
)


@settings(max_examples=40)
@given(REVENUES)
def test_every_voucher_balances_and_the_sums_are_those_of_the_reports(revenues):
    gross, net, payout = Counter(), Counter(), Counter()
    for each in revenues:
        rate, share = each.voucher.vat_basis_points, SHARES[each.payout.share_index]
        sign = -1 if each.state is State.REFUNDED else 1
        its_net = Decimal(sign * each.cents) * 10_000 / (10_000 + rate)
        gross[rate] += sign * each.cents
        net[each.voucher, each.cost_centre] += its_net
        payout[each.voucher, each.cost_centre] += (
            its_net * share.basis_points / 10_000 if share.basis_points else sign * each.count * 41
        )
    vat = sum(rounded(Decimal(cents) * rate / (10_000 + rate)) for rate, cents in gross.items())
    for method in Method:
        vouchers, reported_payout = booked(revenues, rules(method))
        everything = [line for lines in vouchers.values() for line in lines]
        assert [sum(line.cents for line in lines) for lines in vouchers.values()] == [0] * len(
            vouchers
        )
        if method is Method.SHARE:
            assert -on("sales", everything) == reported_payout
        else:
            assert (-on("sales", everything), -on("vat", everything)) == (gross.total() - vat, vat)
        if method is Method.COMMISSION:
            assert -on("sales", everything) - on("fee", everything) == reported_payout
        for key, lines in vouchers.items():
            if method is Method.SHARE:
                assert on("vat", lines) == rounded(
                    Decimal(on("sales", lines)) * key.vat_basis_points / 10_000
                )
            assert on("fee vat", lines) == rounded(on("fee", lines) * Decimal("0.255"))
            for line in (line for line in lines if line.account == "sales"):
                exact = (payout if method is Method.SHARE else net)[key, line.cost_centre]
                # Each payout row that a line draws on has been rounded by itself.
                assert abs(-line.cents - exact) < (len(revenues) + 2 if method == "share" else 2)
        assert booked(revenues[::-1], rules(method))[0] == vouchers
