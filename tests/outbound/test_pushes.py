import asyncio
from datetime import timedelta

from tests.world import NEVER_REPORTS, PASSWORD, REFUSED, SWITCHED_OFF, A, B, C, numbers


async def test_a_push_states_everything_that_the_gateway_would_otherwise_assume(world):
    await world.subscribe()
    await world.push("Tänään 5 € & 😀")
    [request], [send] = world.requests, world.sends
    assert (request.method, request.path) == ("POST", "/input/smsout")
    assert request.headers["content-type"] == "application/x-www-form-urlencoded; charset=UTF-8"
    assert send.pop("dlrurl")[0].startswith(world.url)
    assert {name: value for name, [value] in send.items()} == {
        "login": "acme",
        "password": PASSWORD,
        "clientid": "horo",
        "sender": "16233",
        "senderTON": "NATIONAL",
        "charge": "95",
        "validityPeriod": "240",
        "msg": "Tänään 5 € & 😀",
        "msisdn": A,
    }
    assert await world.money() == {"gross": 95}
    assert await world.column("SELECT DISTINCT mobile_operator FROM ledger_entries") == ["FISRA"]


async def test_a_large_push_goes_twenty_at_a_time_on_a_few_kept_connections(world):
    await world.subscribe(*numbers(205))
    push = await world.push()
    assert sorted(len(send["msisdn"]) for send in world.sends)[-1] == 20
    assert len(world.sends) == 11
    assert len({request.connection for request in world.requests}) <= 4
    assert await world.states(push) == {"delivered": 205}
    assert (await world.get(f"/pushes/{push}"))["state"] == "done"


async def test_a_push_waits_for_its_time_and_goes_to_those_subscribed_then(world):
    await world.subscribe(A, B)
    await world.push(send_at=(world.clock.now() + timedelta(hours=1)).isoformat())
    await world.subscribe(C)
    await world.text("STOP", B)
    assert world.sends == []
    await world.wait(3600)
    assert [send["msisdn"] for send in world.sends] == [[A, C]]


async def test_a_push_may_be_cheaper_and_a_free_one_goes_by_the_free_service(world):
    await world.subscribe()
    await world.push(price_cents=50)
    await world.push(price_cents=0)
    assert [(s["clientid"], s["charge"]) for s in world.sends] == [
        (["horo"], ["50"]),
        (["free"], ["0"]),
    ]
    assert await world.money() == {"gross": 50}


async def test_a_push_does_not_take_anyone_past_their_limit(world):
    await world.apply({"limits.per_month_cents": 250})
    await world.subscribe(A, B)
    await world.text("sää", A)
    assert await world.states(await world.push()) == {"cancelled": 1, "delivered": 1}
    assert world.phone(A).paid_cents == 200


async def test_stop_while_a_push_is_half_sent_cancels_that_numbers_message(world):
    await world.apply({"gateways.steam.connections": 1})
    audience = numbers(45)
    await world.subscribe(*audience)

    async def stop_meanwhile(request):
        await world.mo("STOP", audience[-1])
        return await world.steam.handle(request)

    world.script = [stop_meanwhile]
    assert await world.states(await world.push()) == {"delivered": 44, "cancelled": 1}
    assert world.phone(audience[-1]).paid_cents == 0


async def test_one_refused_number_does_not_stop_the_others(world):
    await world.subscribe(A, REFUSED, B)
    assert await world.states(await world.push()) == {"delivered": 2, "failed": 1}
    assert await world.money() == {"gross": 190, "failed": 95}


async def test_silent_and_unreachable_phones_bring_no_revenue(world):
    await world.subscribe(NEVER_REPORTS, SWITCHED_OFF)
    await world.push()
    assert await world.money() == {"pending": 190}
    await world.wait(240 * 60)
    await world.wait(60 * 60)
    assert await world.money() == {"failed": 95, "expired": 95}


async def test_two_nodes_send_each_message_once(world):
    await world.subscribe(*numbers(100))
    async with world.another_node() as other:
        await world.order()
        await asyncio.gather(world.node.catch_up(), other.catch_up())
    await world.settle()
    assert sorted(n for send in world.sends for n in send["msisdn"]) == numbers(100)


async def test_a_running_node_sends_without_being_asked(world):
    await world.subscribe()
    called = asyncio.Event()

    async def note(request):
        called.set()
        return await world.steam.handle(request)

    world.script = [note]
    async with world.another_node(ticking=True):
        push = await world.order(send_at=(world.clock.now() + timedelta(seconds=30)).isoformat())
        world.clock.advance(30)
        await asyncio.wait_for(called.wait(), 20)
    assert await world.states(push) == {"sent": 1}


async def test_after_an_outage_paid_sending_waits_for_stops_to_come_in(world):
    await world.subscribe(A, B)
    world.clock.advance(61)
    await world.push()
    await world.push("Free", price_cents=0)
    await world.text("STOP", B)
    await world.wait(299)
    assert [send["charge"] for send in world.sends] == [["0"]]
    await world.wait(1)
    assert (world.phone(A).paid_cents, world.phone(B).paid_cents) == (95, 0)


async def test_a_push_that_could_not_go_in_time_is_dropped(world):
    await world.subscribe()
    push = await world.order()
    await world.wait(12 * 3600)
    assert ((await world.get(f"/pushes/{push}"))["state"], world.sends) == ("expired", [])
