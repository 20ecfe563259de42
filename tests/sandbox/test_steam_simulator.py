import pytest

from engine.sandbox.http import Response, listening
from tests.world import PASSWORD, A, numbers


async def send(world, **changes):
    form = {"login": "acme", "password": PASSWORD, "clientid": "horo", "charge": "95"}
    form |= {"msg": "x", "msisdn": A, **changes}
    kind = {"Content-Type": "application/x-www-form-urlencoded; charset=UTF-8"}
    return await world.http.post(f"{world.steam_url}/input/smsout", data=form, headers=kind)


@pytest.mark.parametrize(
    ("changes", "status", "phrase"),
    [
        ({"password": "wrong"}, 403, "Access denied"),
        ({"clientid": "nope"}, 400, "Service routing failed"),
        ({"charge": "60"}, 400, "Invalid parameter charge"),
        ({"charge": "200"}, 400, "Invalid parameter charge"),
        ({"msisdn": numbers(21)}, 400, "Too many recipients"),
        ({"msg": ""}, 400, "Missing parameter msg"),
        ({"validityPeriod": "0"}, 400, "Invalid parameter validityPeriod"),
    ],
)
async def test_it_refuses_what_the_specification_forbids(world, changes, status, phrase):
    answer = await send(world, **changes)
    assert (answer.status_code, answer.reason_phrase) == (status, phrase)


async def test_it_charges_only_the_registered_and_only_after_the_window(world):
    await send(world)
    await world.text("HORO")
    await send(world)
    world.clock.advance(90)
    await send(world)
    pushed = [(sms.failure, sms.charged_cents) for sms in world.phone().log if sms.text == "x"]
    assert pushed == [("SUBSCRIBER_ERROR", 0), ("BILLING_ERROR", 0), (None, 95)]


async def test_it_retries_a_message_and_charges_the_default_for_a_careless_reply(world):
    answers = [Response(503), Response(200, b"Hello")]

    async def careless(_):
        return answers.pop(0)

    async with listening(careless) as world.steam.setup.mo_url:
        assert await world.text("sää") == ""
        await world.wait(5)
    assert (world.phone().received, world.phone().paid_cents) == (["Hello"], 200)


async def test_it_calls_nothing_but_this_machine(world):
    assert await world.steam._courier.get("http://gateway.invalid/dlr", "") is None
