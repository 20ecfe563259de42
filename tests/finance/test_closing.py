import asyncio

import pytest

from engine.operations.verify import verify
from engine.sandbox.http import Response
from engine.staff import access
from tests.world import NEVER_REPORTS, START, A, milliseconds, numbers

IN_DECEMBER = milliseconds(START)


async def december(world, form="json"):
    params = {"month": "2026-12", "format": form}
    return (await world.api("GET", "/reports/billing", params=params)).content


async def charge_ids(world):
    return await world.column("SELECT DISTINCT message_id FROM ledger_entries ORDER BY 1")


async def refund(world, charge_id, **body):
    return await world.api(
        "POST", f"/charges/{charge_id}/refunds", json={"why": "Complaint"} | body
    )


async def test_a_closed_month_never_changes_and_what_comes_later_is_an_adjustment(world):
    await world.text("sää")
    late = await world.mo("sää")
    assert (await world.api("POST", "/months/2026-12/close")).status_code == 422
    world.clock.advance(50 * 86400)
    closed = await world.post("/months/2026-12/close")
    assert (closed["gross_cents"], closed["pending_count"]) == (200, 1)
    await world.post("/months/2027-01/close")
    before = [await december(world, form) for form in ("json", "csv", "xlsx")]
    await world.report(late, dlrdt=IN_DECEMBER)
    await refund(world, (await charge_ids(world))[0], cents=50)
    assert [await december(world, form) for form in ("json", "csv", "xlsx")] == before
    assert await world.post("/months/2026-12/close") == closed
    [row] = (await world.get("/reports/billing", month="2027-02"))["rows"]
    shown = ("day", "adjusts_month", "gross_cents", "refunded_cents", "pending_cents")
    assert tuple(map(row.get, shown)) == ("2027-02-01", "2026-12", 150, 50, -200)


async def test_closing_is_safe_while_reports_are_arriving(world):
    answers = {number: await world.mo("sää", number) for number in numbers(80)}
    world.clock.advance(20 * 86400)

    async def report(some):
        for number in some:
            await world.report(answers[number], msisdn=number, dlrdt=IN_DECEMBER)

    await report(numbers(80)[:8])
    rest = (report(numbers(80)[8 + start :: 8]) for start in range(8))
    closed, *_ = await asyncio.gather(world.post("/months/2026-12/close"), *rest)
    assert (await world.totals("2026-12-01", "2026-12-31"))["gross_cents"] == closed["gross_cents"]
    assert await world.money() == {"gross": 16000}


async def test_verify_notices_a_change_in_a_closed_month(world):
    await world.text("sää")
    world.clock.advance(20 * 86400)
    await world.post("/months/2026-12/close")
    world.expects_breach = True
    await world.rows("ALTER TABLE ledger_entries DISABLE TRIGGER append_only")
    await world.rows("UPDATE ledger_entries SET vat_basis_points = 0")
    assert ["2026-12"] in [breach.examples for breach in (await verify(world.core)).breaches]


async def test_refunds_never_come_to_more_than_was_billed(world):
    url, events = await world.partner(Response(200))
    await world.apply({"webhooks.shop": {"url": url, "events": ["charge.refunded"]}})
    await world.text("sää")
    await world.mo("sää")
    billed, pending = await charge_ids(world)
    for charge_id, body, status in [
        (pending, {}, 409),
        (999, {}, 404),
        (billed, {"cents": 201}, 422),
        (billed, {"cents": 0}, 422),
        (billed, {"why": " "}, 422),
    ]:
        assert (await refund(world, charge_id, **body)).status_code == status
    answers = await asyncio.gather(*(refund(world, billed, cents=80) for _ in range(5)))
    assert sum(answer.is_success for answer in answers) == 2
    assert (await refund(world, billed)).json()["state"] == "refunded"
    await world.settle()
    assert (await world.money(), len(events)) == ({"pending": 200, "refunded": 200}, 3)
    assert set(await world.rows("SELECT made_by, why FROM ledger_notes")) == {
        ("token tests", "Complaint")
    }


async def test_what_is_flagged_for_refund_is_listed_until_it_is_refunded(world):
    await world.apply({"limits.per_month_cents": 0})
    await world.text("ääni", to="16232")
    [row] = (await world.get("/charges", which="to-refund"))["rows"]
    assert (row["msisdn"], row["reason"]) == (A, "over_limit")
    await refund(world, row["charge_id"])
    assert (await world.get("/charges", which="to-refund"))["rows"] == []


@pytest.mark.parametrize(("state", "money"), [("billed", "gross"), ("failed", "failed")])
async def test_an_expired_charge_is_settled_by_hand_once(world, state, money):
    await world.text("sää", NEVER_REPORTS)
    await world.wait(4 * 86400)
    [row] = (await world.get("/charges", which="unsettled"))["rows"]
    path, body = (
        f"/charges/{row['charge_id']}/settle",
        {"state": state, "why": "The vendor says so"},
    )
    assert [(await world.api("POST", path, json=body)).status_code for _ in range(2)] == [200, 409]
    assert await world.money() == {money: 200}


async def test_only_finance_may_close_and_refund(world):
    for role, statuses in ((access.Role.OPERATOR, [403, 403]), (access.Role.FINANCE, [200, 404])):
        token = await access.create_token(world.core, role, role)
        paths = ("/months/2026-01/close", "/charges/1/refunds")
        assert [
            (await world.api("POST", p, token, json={"why": "x"})).status_code for p in paths
        ] == statuses


async def test_settling_by_hand_can_be_corrected_by_hand_and_by_a_report(world):
    answer = await world.mo("sää")
    await world.wait(4 * 86400)
    for state in ("failed", "billed"):
        await world.post("/charges/2/settle", state=state, why="x")
    assert await world.money() == {"gross": 200}
    await world.report(answer, "DELIVERY_FAILED")
    assert await world.money() == {"failed": 200}


async def test_a_partly_refunded_charge_that_turns_out_failed_is_no_revenue(world):
    await world.report(answer := await world.mo("sää"))
    await refund(world, 2, cents=50)
    await world.report(answer, "DELIVERY_FAILED")
    assert await world.money() == {"refunded": 200}


@pytest.mark.parametrize(("stop_seconds", "flags"), [(0, ["billed_after_stop"]), (60, [])])
async def test_a_charge_settled_by_hand_counts_as_billed_when_it_was_sent(
    world, stop_seconds, flags
):
    await world.subscribe()
    world.script = [Response(500)]
    await world.push()
    await world.wait(stop_seconds)
    await world.mo("STOP")
    [row] = (await world.get("/charges", which="unsettled"))["rows"]
    await world.post(f"/charges/{row['charge_id']}/settle", state="billed", why="The vendor says")
    assert (await world.money(), await world.flags()) == ({"gross": 95}, flags)
