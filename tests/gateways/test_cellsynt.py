from datetime import timedelta
from urllib.parse import parse_qsl

import pytest

from engine.sandbox.http import Response
from engine.sandbox.network import Condition
from tests.gateways.rig import NUMBER, PASSWORD
from tests.world import A, B, C

pytestmark = pytest.mark.slow


async def test_the_request_is_as_the_specification_has_it(gateway, world):
    rig = await gateway("cellsynt")
    expiry = world.clock.now() + timedelta(days=3)
    await rig.send("Ελλάδα", sender="+46700123123", flash=True, pid="7d")
    [request] = rig.requests
    assert (request.method, request.path) == ("POST", "/sms.php")
    assert dict(parse_qsl(request.body.decode())) == {
        "username": "acme",
        "password": PASSWORD,
        "charset": "UTF-8",
        "destination": f"00{A}",
        "originatortype": "numeric",
        "originator": "46700123123",
        "type": "unicode",
        "text": "Ελλάδα",
        "allowconcat": "6",
        "expiry": str(int(expiry.timestamp())),
        "flash": "true",
        "pid": "7D",
    }


async def test_ids_of_several_recipients_are_matched_by_destination_and_never_guessed(
    gateway, world
):
    rig = await gateway("cellsynt", recipients_per_call=100)
    await rig.subscribe(A, B, C)
    world.phone(B).condition = Condition.CLOSED
    rig.requests.clear()
    push = await rig.push("x" * 200)
    query = """SELECT msisdn, state FROM messages JOIN subscribers s ON s.id = subscriber_id
               WHERE push_id = $1 ORDER BY 1"""
    assert await world.rows(query, push) == [(A, "delivered"), (B, "failed"), (C, "delivered")]
    assert len(rig.requests) == 1
    rig.simulator.reports_name_destination = False
    assert await world.states(await rig.push()) == {"sent": 3}
    assert await rig.send() == "delivered"


async def test_a_shared_ids_report_may_come_before_the_answer(gateway, world):
    rig = await gateway("cellsynt", recipients_per_call=2)
    await rig.subscribe(A, B)

    async def report_first(request):
        answer = await rig.simulator.handle(request)
        await world.network.run_due()
        return answer

    rig.script = [(b"destination", report_first)]
    assert (await world.states(await rig.push()), await world.flags()) == ({"delivered": 2}, [])


async def test_an_error_is_final_and_out_of_credits_pauses(gateway, world):
    rig = await gateway("cellsynt")
    rig.script = [(b"text", Response(200, b"Error: Parameter originator is invalid"))]
    assert await rig.send() == ("failed", "Error: Parameter originator is invalid")
    assert len(rig.requests) == 1
    rig.simulator.account.credits = 0
    message_id = await rig.order()
    await rig.settle()
    [pause] = (await world.get("/status"))["gateways"][1]["pauses"]
    assert (pause["reason"], await world.flags()) == ("Error: Out of credits", ["low_credit"])
    await rig.try_now()  # too soon
    await world.settle()
    rig.simulator.account.credits = 10
    await rig.set(low_credits=5)
    await world.wait(3600)
    assert (await rig.outcome(message_id), len(rig.requests)) == ("queued", 3)
    assert pause["waits_for_person"]
    await rig.try_now()
    await rig.settle(rounds=1)
    assert (await rig.outcome(message_id), await world.flags()) == ("delivered", [])


async def test_after_an_error_about_the_login_no_message_is_offered_until_it_works(gateway):
    rig = await gateway("cellsynt")
    rig.simulator.account.password = "another"
    message_id = await rig.order()
    await rig.settle()
    assert (len(rig.asked(b"text=")), len(rig.requests) > 1) == (1, True)
    rig.simulator.account.password = PASSWORD
    await rig.try_now()
    await rig.settle(rounds=1)
    assert await rig.outcome(message_id) == "delivered"


async def test_its_reports_never_unsubscribe_anyone(gateway, world):
    rig = await gateway("cellsynt")
    await rig.subscribe()
    world.phone().condition = Condition.CLOSED
    for _ in range(6):
        assert await world.states(await rig.push()) == {"failed": 1}
    assert await world.state(channel="news") == "active"


async def test_a_message_is_latin_1_and_its_reply_is_committed_with_it(gateway, world):
    await gateway("cellsynt")
    query = f"originator=00{A}&destination={NUMBER}&text=ECHO+%E5"
    answer = await world.callback("mo", query, "free")
    assert (answer.status_code, answer.content) == (200, b"")
    assert await world.rows("SELECT state, text FROM messages") == [("queued", "Heard å")]
    assert "originator is missing" in (await world.callback("mo", "text=x", "free")).text
