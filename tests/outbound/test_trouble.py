import asyncio

import pytest

from engine.operations.status import status
from engine.outbound import calls, fan_out
from engine.sandbox.http import Response, Silence
from tests.ports import free_port
from tests.world import PASSWORD, TOKEN, A, B, numbers


def document(recipients, more=""):
    return Response(
        200,
        f"<delivery-report><accepted><recipients>{recipients}</recipients>"
        f"<messages>1</messages></accepted>{more}</delivery-report>".encode(),
    )


async def pauses(world):
    return [(p.service, p.reason) for p in (await status(world.core)).gateways[0].pauses]


@pytest.mark.parametrize(
    "answer",
    [
        Response(500),
        Response(503),
        Response(302, headers=(("Location", "/elsewhere"),)),
        Response(200, b"OK"),
        Response(200, b"<html>Maintenance</html>"),
        Response(200, b'<!DOCTYPE a [<!ENTITY b "c">]><delivery-report>&b;</delivery-report>'),
        Response(200, b" " * 300_000),
        document("0"),
        Silence.CLOSE,
        Silence.HANG,
    ],
    ids=lambda answer: repr(answer)[:50],
)
async def test_a_paid_message_with_an_unknown_outcome_is_never_sent_again(world, answer):
    if answer is Silence.HANG:
        await world.apply({"gateways.steam.timeout_seconds": 0.5})
    await world.subscribe()
    world.script = [answer]
    push = await world.push()
    await world.wait(3600)
    assert (await world.states(push), len(world.sends)) == ({"in_doubt": 1}, 1)
    assert await world.money() == {"pending": 95}
    await world.wait(5 * 3600)
    assert (await world.money(), len(world.sends)) == ({"expired": 95}, 1)


async def test_our_reference_settles_a_message_whose_id_was_lost(world):
    await world.subscribe(A, B)
    world.network.faults.fail_after = 1
    assert await world.states(await world.push()) == {"delivered": 2}
    assert await world.money() == {"gross": 190}


@pytest.mark.parametrize("code", [403, 404, 415])
async def test_what_was_certainly_not_sent_is_released_and_tried_again(world, code):
    await world.subscribe()
    world.script = [Response(code, phrase=f"No good: {PASSWORD[:6]}")]
    push = await world.push()
    assert (await world.states(push), await world.money()) == ({"queued": 1}, {})
    assert await pauses(world) == [(None, f"{code} No good: s3cret")]
    await world.wait(2)
    assert (await world.money(), await pauses(world)) == ({"gross": 95}, [])


async def test_a_stop_during_an_outage_is_heeded_at_the_retry(world):
    await world.subscribe()
    await world.apply({"gateways.steam.url": f"http://127.0.0.1:{free_port()}"})
    push = await world.push()
    assert (await world.states(push), await world.money()) == ({"queued": 1}, {})
    await world.text("STOP")
    await world.apply({"gateways.steam.url": world.steam_url})
    await world.wait(10)
    assert (await world.states(push), world.sends) == ({"cancelled": 1}, [])


async def test_an_outage_costs_a_few_calls_and_not_the_whole_queue(world):
    await world.subscribe(*numbers(200))
    world.network.faults.fail = 1
    push = await world.push()
    first_calls = len(world.sends)
    for _ in range(20):
        await world.wait(3)
    probes = [len(send["msisdn"]) for send in world.sends[first_calls:]]
    assert (first_calls <= 4, probes) == (True, [1, 1, 1, 1])
    world.network.faults.fail = 0
    await world.wait(60)
    in_doubt = first_calls * 20 + 4
    assert await world.states(push) == {"in_doubt": in_doubt, "delivered": 200 - in_doubt}


async def test_a_refused_client_id_pauses_only_that_service(world):
    await world.subscribe()
    await world.apply({"channels.horoscope.client_id": "typo"}, agree=False)
    push = await world.push()
    await world.post("/messages", gateway="steam", to=B, sender="Piippu", text="Hei")
    await world.settle()
    assert world.phone(B).received == ["Hei"]
    assert await pauses(world) == [("typo", "400 Service routing failed")]
    await world.apply({"channels.horoscope.client_id": "horo"})
    await world.settle()
    assert (await world.states(push), await pauses(world)) == ({"delivered": 1}, [])


async def test_a_refused_request_fails_for_good_and_keeps_the_phrase(world):
    await world.subscribe()
    world.script = [Response(400, phrase="Invalid parameter charge")]
    await world.push()
    await world.wait(600)
    assert (await world.money(), len(world.sends)) == ({"failed": 95}, 1)
    reasons = await world.column("SELECT reason FROM messages WHERE kind = 'push'")
    assert reasons == ["400 Invalid parameter charge"]


async def test_a_report_that_comes_before_the_answer_is_not_undone_by_it(world):
    await world.subscribe()

    async def report_first(request):
        answer = await world.steam.handle(request)
        await world.network.run_due()
        return answer

    world.script = [report_first]
    assert await world.states(await world.push()) == {"delivered": 1}


async def test_an_early_report_without_our_reference_is_parked_until_the_answer(world):
    await world.subscribe()

    async def report_first(_):
        await world.report(f"/gateways/steam/{TOKEN}/dlr", id="early")
        assert await world.flags() == ["unknown_report"]
        return document(f'<recipient id="early" parsed="{A}">{A}</recipient>1')

    world.script = [report_first]
    await world.push()
    assert (await world.money(), await world.flags()) == ({"gross": 95}, [])


async def test_the_parsed_number_and_the_balance_are_read(world):
    await world.subscribe()
    accepted = f'<recipient id="x" parsed="{B}">{A}</recipient>1'
    world.script = [document(accepted, "<credit-balance>410</credit-balance>")]
    await world.push()
    await world.report(world.sends[0]["dlrurl"][0], id="x", msisdn=B)
    assert (await world.money(), await world.flags()) == ({"gross": 95}, ["number_changed"])
    assert (await status(world.core)).gateways[0].credits == 410


async def claimed(world):
    await world.subscribe()
    push = await world.order()
    await fan_out.fan_out(world.core)
    [claim] = await world.node._stations["steam"].sender.claim()
    return push, claim


async def test_a_claim_whose_node_died_is_in_doubt(world):
    push, _ = await claimed(world)
    await world.wait(61)
    assert (await world.states(push), world.sends) == ({"in_doubt": 1}, [])


async def test_a_stale_claim_is_given_up_before_the_call(world):
    push, claim = await claimed(world)
    await world.text("STOP")
    world.clock.advance(11)
    await world.node._stations["steam"].sender.deliver(claim)
    await world.settle()
    assert (await world.states(push), world.sends, await world.money()) == (
        {"cancelled": 1},
        [],
        {},
    )


async def test_one_message_that_always_fails_does_not_take_every_probe(world):
    async def no_wap(request):
        return Response(404) if "wap" in request.path else await world.steam.handle(request)

    await world.subscribe()
    world.script = [no_wap] * 20
    await world.post("/messages", gateway="steam", to=B, sender="P", text="x", wap_url=world.url)
    await world.settle()
    await world.push()
    for _ in range(10):
        await world.wait(1)
    assert world.phone().paid_cents == 95


async def test_a_call_claimed_ahead_of_one_that_drags_on_goes_back_and_is_charged_once(world):
    """A stopwatch decides when to claim ahead, so the gateway takes real time to answer."""
    await world.apply({"gateways.steam.connections": 1})
    await world.subscribe(*numbers(60))
    released = "SELECT count(*) FROM ledger_entries WHERE quantity < 0 AND state = 'pending'"

    async def until_the_next_is_given_up(request):
        async with asyncio.timeout(20):
            while await world.column(released) == [0]:
                await asyncio.sleep(0.02)
        return await world.steam.handle(request)

    world.script = [until_the_next_is_given_up]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(calls, "_STEADY_SECONDS", 60)  # however busy the machine is
        push = await world.push()
    assert await world.states(push) == {"delivered": 60}
    sent_to = [number for send in world.sends for number in send["msisdn"]]
    assert sorted(sent_to) == sorted(numbers(60))
    assert await world.column(released) >= [60 + 20]
