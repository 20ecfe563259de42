"""Support asks for a refund, and finance decides."""

import asyncio

from engine.staff import access
from tests.console.people import Person
from tests.stories import DAY, erase
from tests.support.test_privacy import tables_with
from tests.world import NO_CREDIT, A, B


async def billed(world):
    query = "SELECT DISTINCT message_id FROM ledger_entries WHERE state = 'billed' ORDER BY 1"
    return await world.column(query)


async def ask(world, why="A complaint", **selection):
    return await world.api("POST", "/refund-requests", json={"why": why, **selection})


async def test_a_month_or_a_service_is_refunded_at_once_and_a_closed_month_stays_so(world):
    await world.subscribe(A, B)
    await world.push()
    await world.text("sää")
    await world.wait(20 * DAY)
    await world.push()
    await world.post("/months/2026-12/close")
    december = await world.totals("2026-12-01", "2026-12-31")
    service = (await ask(world, msisdn=A, groups=[{"service": "horoscope"}])).json()
    month = (await ask(world, msisdn="040 111 1111", groups=[{"month": "2026-12"}])).json()
    assert (service["asked_cents"], month["asked_cents"]) == (190, 200)
    assert await world.money() == {"gross": 580}
    support = await access.create_token(world.core, "desk", access.Role.SUPPORT)
    assert (await world.api("POST", "/refund-requests/1/approve", support)).status_code == 403
    await world.post("/refund-requests/1/approve")
    await world.post("/refund-requests/2/decline", why="They ordered it")
    assert await world.money() == {"gross": 390, "refunded": 190}
    assert await world.totals("2026-12-01", "2026-12-31") == december
    theirs = (await world.get(f"/subscribers/{A}"))["refund_requests"]
    assert [(each["state"], each["refunded_cents"], each["answer"]) for each in theirs] == [
        ("declined", 0, "They ordered it"),
        ("approved", 190, ""),
    ]
    for path, body in (("1/decline", {"why": "No"}), ("2/approve", None)):
        assert (await world.api("POST", f"/refund-requests/{path}", json=body)).status_code == 409
    assert (await ask(world, msisdn=A, groups=[{}])).json()["asked_cents"] == 200
    listed = await world.get("/refund-requests", sort="amount", limit=1)
    assert [each["id"] for each in listed["items"]] == [1]
    assert [e["id"] for e in (await world.get("/refund-requests", state="waiting"))["items"]] == [3]


async def test_no_race_or_repeat_refunds_a_charge_twice(world):
    for _ in range(4):
        await world.text("sää")
    ids = await billed(world)
    asked = await asyncio.gather(*(ask(world, charge_ids=ids * 2) for _ in range(4)))
    assert sorted(each.status_code for each in asked) == [201, 409, 409, 409]
    await world.post(f"/charges/{ids[0]}/refunds", why="Some", cents=50)
    racing = [world.api("POST", "/refund-requests/1/approve") for _ in range(4)]
    racing += [world.api("POST", f"/charges/{each}/refunds", json={"why": "x"}) for each in ids[1:]]
    answers = await asyncio.gather(*racing)
    assert [each.status_code for each in answers[:4]] == [200] * 4
    by_hand = 200 * sum(each.status_code == 201 for each in answers[4:])
    assert {each.json()["refunded_cents"] for each in answers[:4]} == {750 - by_hand}
    assert await world.money() == {"refunded": 800}
    assert (await ask(world, charge_ids=ids)).status_code == 409


async def test_a_charge_that_a_late_report_fails_is_not_refunded(world):
    answer = await world.mo("sää")
    await world.report(answer)
    await ask(world, charge_ids=await billed(world))
    await world.report(answer, "DELIVERY_FAILED")
    assert (await world.post("/refund-requests/1/approve"))["refunded_cents"] == 0
    assert await world.money() == {"failed": 200}
    page = await (await Person.signed_in(world, "support")).get("/refund-requests")
    assert "was not billed after all" in page.text


async def test_a_wrong_request_is_refused_with_its_cause(world):
    for number in (A, B, NO_CREDIT):
        await world.text("sää", number)
    first, second = await billed(world)
    for selection, status, said in (
        ({}, 422, "Choose some charges"),
        ({"charge_ids": [first], "why": " "}, 422, "Say why"),
        ({"charge_ids": [first], "why": "x" * 501}, 422, "Say why"),
        ({"charge_ids": [first, second]}, 422, "one subscriber"),
        ({"charge_ids": [second], "msisdn": A}, 422, "one subscriber"),
        ({"charge_ids": [first, 999]}, 404, "no charge 999"),
        ({"charge_ids": list(range(1001))}, 422, "at most 1000"),
        ({"charge_ids": [2**63]}, 400, "charge_ids"),
        ({"groups": [{}]}, 422, "phone number"),
        ({"msisdn": A, "groups": [{"month": "December"}]}, 422, "2026-11"),
        ({"msisdn": A, "groups": [{"service": "horoscope"}]}, 404, "no such charges"),
        ({"msisdn": NO_CREDIT, "groups": [{}]}, 409, "nothing to refund"),
    ):
        answer = await ask(world, **selection)
        assert (answer.status_code, said in answer.text) == (status, True), answer.text
    assert await world.rows("SELECT FROM refund_requests") == []


async def test_erasure_warns_of_a_waiting_request_and_takes_its_words(world):
    await world.text("sää")
    await ask(world, "Kotikatu called", charge_ids=await billed(world))
    await world.post("/refund-requests/1/decline", why="Not for Kotikatu")
    await ask(world, "Kotikatu again", charge_ids=await billed(world))
    assert "Not for Kotikatu" in str(await world.get(f"/subscribers/{A}/export"))
    assert "2,00 €" in (await erase(world)).json()["warning"]
    assert (await world.post("/refund-requests/2/approve"))["msisdn"] is None
    assert (await world.money(), await tables_with(world, "Kotikatu")) == ({"refunded": 200}, set())
