import itertools
from datetime import timedelta

import asyncpg
import pytest

from tests.world import START, TOKEN, A, B, milliseconds, numbers

T = milliseconds(START)
DEFAULT_URL = f"/gateways/steam/{TOKEN}/dlr"


@pytest.mark.parametrize(
    ("fields", "state"),
    [
        ({"status": "DELIVERED", "desc": "NO_ERROR"}, "gross"),
        ({"status": "DELIVERED", "desc": "BILLING_ERROR"}, "failed"),
        ({"status": "DELIVERY_FAILED", "desc": "SOMETHING_NEW"}, "failed"),
        ({"status": "SEND_FAILED"}, "failed"),
        ({"status": "SEND_CANCELLED"}, "failed"),
        ({"status": "ACKNOWLEDGED"}, "pending"),
        ({"status": "TELEPORTED", "result": "delivered"}, "gross"),
        ({"status": "TELEPORTED"}, "pending"),
        ({"status": None, "result": "delivered"}, "gross"),
        ({"status": None, "result": "failed"}, "failed"),
        ({"status": None, "result": "sent"}, "pending"),
    ],
)
async def test_what_each_report_does_to_a_charge(world, fields, state):
    await world.report(await world.mo("sää"), **fields)
    assert await world.money() == {state: 200}


async def test_only_delivery_bills_and_acceptance_never_undoes_it(world):
    answer = await world.mo("sää")
    for status, state in [
        ("ACKNOWLEDGED", "pending"),
        ("DELIVERED", "gross"),
        ("ACKNOWLEDGED", "gross"),
    ]:
        await world.report(answer, status)
        assert await world.money() == {state: 200}
    assert await world.column("SELECT state FROM messages") == ["delivered"]
    assert await world.column("SELECT count(*) FROM ledger_entries") == [3]


async def test_a_report_twice_bills_once_and_a_stranger_is_kept_and_flagged(world):
    await world.mo("sää", dlrid="mine")
    for report_id in ("mine", "mine", "stranger"):
        await world.report(DEFAULT_URL, id=report_id)
    assert (await world.money(), await world.flags()) == ({"gross": 200}, ["unknown_report"])
    assert await world.column("SELECT count(*) FROM delivery_reports") == [3]


async def test_a_report_on_another_number_bills_nothing(world):
    await world.report(await world.mo("sää", dlrid="mine"), id="mine", msisdn=B)
    assert (await world.money(), await world.flags()) == ({"pending": 200}, ["unknown_report"])


async def test_a_report_of_nonsense_is_stored_and_answered(world):
    for query in ("", "id=%00%FF&dlrdt=99999999999999999999&ref=" + "x" * 9000):
        assert (await world.callback("dlr", query)).status_code == 200
    assert await world.flags() == ["unknown_report"] * 2


@pytest.mark.parametrize(
    ("delivered_at", "failed_at", "state"),
    [
        (2, 1, "gross"),
        (1, 2, "failed"),
        (1, 1, "failed"),
        (None, None, "failed"),
        (2, None, "failed"),
    ],
)
async def test_of_two_that_disagree_the_later_wins_in_any_order(
    world, delivered_at, failed_at, state
):
    reports = [("DELIVERED", delivered_at), ("DELIVERY_FAILED", failed_at)]
    for number, order in zip(numbers(2), itertools.permutations(reports), strict=True):
        answer = await world.mo("sää", number)
        for status, at in order:
            await world.report(answer, status, number, dlrdt=at and T + at)
    assert (await world.money(), await world.flags()) == ({state: 400}, ["reports_disagree"] * 2)


async def test_a_failure_that_turns_out_billed_past_the_limit_is_flagged(world):
    await world.apply({"limits.per_month_cents": 200})
    first = await world.mo("sää")
    await world.report(first, "DELIVERY_FAILED", dlrdt=T + 1)
    await world.mo("sää")
    await world.report(first, dlrdt=T + 2)
    assert await world.flags() == ["over_limit", "reports_disagree"]


async def test_one_failed_part_fails_the_message(world):
    answer = await world.mo("sää")
    await world.report(answer, "DELIVERY_FAILED", id="part-1", dlrdt=T + 1)
    await world.report(answer, "DELIVERED", id="part-2", dlrdt=T + 2)
    assert (await world.money(), await world.flags()) == ({"failed": 200}, [])


async def test_a_charge_without_a_report_expires_and_a_late_delivery_still_bills_it(world):
    answer = await world.mo("sää")
    await world.wait((4320 + 60) * 60 - 1)
    assert await world.money() == {"pending": 200}
    await world.wait(1)
    await world.report(answer, "ACKNOWLEDGED")
    assert await world.money() == {"expired": 200}
    await world.report(answer)
    assert await world.money() == {"gross": 200}


@pytest.mark.parametrize("spelling", ["dlrdt", "dlrtd", "dldrtd", "dlrldt"])
async def test_a_charge_is_booked_at_its_earliest_delivery(world, spelling):
    answer = await world.mo("sää")
    await world.wait(2 * 86400)
    for hours in (40, 12):  # 12 hours on, it is midnight in Helsinki
        await world.report(answer, **{spelling: T + hours * 3_600_000})
    assert (await world.totals("2026-12-18", "2026-12-18"))["gross_cents"] == 200
    assert await world.money() == {"gross": 200}


async def test_a_timestamp_is_believed_only_between_the_send_and_now(world):
    early, late = await world.mo("sää", A), await world.mo("sää", B)
    await world.wait(60)
    await world.report(early, msisdn=A, dlrdt=1000)
    await world.report(late, msisdn=B, dlrdt=T * 2)
    query = "SELECT occurred_at FROM ledger_entries WHERE state = 'billed' ORDER BY id"
    assert await world.column(query) == [START, START + timedelta(seconds=60)]


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE ledger_entries SET price_cents = 1",
        "DELETE FROM ledger_entries",
        "TRUNCATE ledger_entries",
    ],
)
async def test_the_database_refuses_to_rewrite_the_ledger(world, statement):
    await world.mo("sää")
    with pytest.raises(asyncpg.RestrictViolationError, match="append-only"):
        await world.rows(statement)


async def test_a_report_that_could_mean_two_messages_bills_neither(world):
    for number in (A, B):
        await world.mo("sää", number, dlrid="shared")
    await world.report(DEFAULT_URL, id="shared", msisdn=None)
    await world.settle()
    assert await world.column("SELECT message_id FROM delivery_reports") == [None]
