from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from billing import ledger
from billing.decision import Charge, Limits, Spent, Waiver, decide
from billing.tariffs import allowed_prices
from billing.vat import STANDARD_RATES, Rate, rate_on, rate_table, share_out, vat_in
from billing.verdict import Report, Status, judge

SENT = datetime(2026, 12, 17, 10, tzinfo=UTC)


@pytest.mark.parametrize(
    ("price", "spent", "decision"),
    [
        (0, 99999, Waiver.FREE),
        (200, 29800, Charge(200)),
        (200, 29801, Waiver.OVER_LIMIT),
        (5000, 0, Charge(5000)),
        (5001, 0, Waiver.OVER_LIMIT),
    ],
)
def test_a_limit_may_be_reached_but_not_passed(price, spent, decision):
    assert decide(price, Spent(spent), Limits(5000, 30000)) == decision


def test_a_service_may_ask_a_lower_tariff_unless_it_has_its_own_vat():
    assert allowed_prices(200, [50, 200, 300], own_vat=False) == [0, 50, 200]
    assert allowed_prices(200, [50, 200, 300], own_vat=True) == [0, 200]


def test_vat_is_worked_out_on_the_total():
    assert sum(share_out([95] * 1000, 2550)) == 19303


@given(st.lists(st.integers(-(10**7), 10**7)), st.sampled_from([0, 1000, 2400, 2550]))
def test_shares_add_up_and_none_is_a_cent_off(grosses, rate):
    shares = share_out(grosses, rate)
    assert sum(shares) == vat_in(sum(grosses), rate)
    assert all(abs(s - g * rate / (10000 + rate)) < 1 for s, g in zip(shares, grosses, strict=True))


@pytest.mark.parametrize(
    ("country", "day", "rate"),
    [
        ("FI", date(2012, 12, 31), 2300),
        ("FI", date(2024, 8, 31), 2400),
        ("FI", date(2024, 9, 1), 2550),
        ("EE", date(2023, 12, 31), 2000),
        ("EE", date(2025, 6, 30), 2200),
        ("EE", date(2025, 7, 1), 2400),
        ("SE", date(2026, 1, 1), 2500),
    ],
)
def test_the_standard_rate_is_that_of_the_day(country, day, rate):
    assert rate_on(day, STANDARD_RATES[country]) == rate


def test_the_table_of_rates_can_be_extended():
    table = rate_table("FI", [Rate(date(2030, 1, 1), 2600)])
    assert [rate_on(date(year, 1, 1), table) for year in (2029, 2030)] == [2550, 2600]


def test_a_correction_keeps_the_rate_of_what_it_corrects():
    calendar = ledger.Calendar(ZoneInfo("Europe/Helsinki"), STANDARD_RATES["FI"])
    august, september = datetime(2024, 8, 31, 12, tzinfo=UTC), datetime(2024, 9, 2, tzinfo=UTC)
    sale = ledger.Sale(1, 1, ledger.BillingType.MO, "16232", "vote", None, 100, None)
    billed = ledger.open_charge(sale, august, calendar)
    moved = ledger.move(billed, ledger.State.FAILED, at=september, now=september, calendar=calendar)
    assert [(e.quantity, e.vat_basis_points) for e in moved] == [(-1, 2400), (1, 2400)]


REPORTS = st.builds(
    Report,
    id=st.just(0),
    part=st.sampled_from(["a", "b", None]),
    status=st.sampled_from(Status),
    reason=st.sampled_from(["x", "y"]),
    reported_at=st.none() | st.integers(-5, 15).map(lambda n: SENT + timedelta(seconds=n)),
    received_at=st.just(SENT + timedelta(seconds=10)),
)


@given(st.lists(REPORTS, max_size=6), st.randoms())
def test_order_and_repetition_of_reports_change_nothing(reports, random):
    shuffled = reports + random.choices(reports, k=3 if reports else 0)
    random.shuffle(shuffled)
    verdict = judge(reports, SENT)
    assert judge(shuffled, SENT) == verdict
    assert verdict is None or SENT <= verdict.at <= SENT + timedelta(seconds=10)
