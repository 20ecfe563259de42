import asyncio
import json
from datetime import UTC, datetime

from standardwebhooks import Webhook

from engine.partners.caller import signing_secret
from engine.sandbox.http import Response
from tests.world import NO_CREDIT, A, numbers


async def hooked(world, answer=None, **keys):
    url, requests = await world.partner(answer or Response(200))
    await world.apply({"webhooks.shop": {"url": url, **keys}})
    return requests


def told(requests):
    return [json.loads(request.body) for request in requests]


async def test_each_event_is_told_once(world):
    requests = await hooked(world)
    world.network.faults.repeat = 1
    for text, number in (("sää Ii", A), ("sää", NO_CREDIT), ("HORO", A), ("HORO", A), ("STOP", A)):
        await world.text(text, number)
    await world.settle()
    assert sorted(event["type"] for event in told(requests)) == [
        "charge.billed",
        "charge.failed",
        *["message.received"] * 5,
        "subscription.ended",
        "subscription.started",
    ]
    [billed] = [event["data"] for event in told(requests) if event["type"] == "charge.billed"]
    [first, *_] = await world.column("SELECT id FROM inbound_messages ORDER BY id")
    wanted = {"msisdn": A, "message_id": first, "text": "sää Ii", "price_cents": 200}
    assert billed.items() >= wanted.items()


async def test_the_standards_own_library_accepts_our_signatures(world):
    world.clock.advance(
        (datetime.now(UTC) - world.clock.now()).total_seconds()
    )  # it reads real time
    events = await hooked(world, events=["charge.billed"])
    url, calls = await world.partner(Response(200, b"Sun"))
    await world.apply({"keywords.weather.reply": None, "keywords.weather.content_url": url})
    await world.text("sää")
    await world.settle()
    for [request], name in ((events, "shop"), (calls, None)):
        assert Webhook(signing_secret(world.core, name)).verify(request.body, request.headers)
    assert signing_secret(world.core, "shop") != signing_secret(world.core, None)


async def test_an_event_is_retried_with_backoff_and_can_be_replayed(world):
    answers = [Response(503)] * 11

    async def answer(_):
        return answers.pop() if answers else Response(200)

    requests = await hooked(world, answer, events=["message.received"])
    await world.text("ohje")
    for seconds, tries in ((0, 1), (4, 1), (1, 2), (29, 2), (1, 3)):
        await world.wait(seconds)
        assert len(requests) == tries
    for _ in range(10):
        await world.wait(86400)
    assert (len(requests), await world.flags()) == (11, ["webhook_failed"])
    assert await world.post("/webhooks/shop/replay") == {"count": 1}
    await world.settle()
    assert [each["state"] for each in (await world.get("/webhooks/shop/deliveries"))["items"]] == [
        "delivered"
    ]
    assert len({request.headers["webhook-id"] for request in requests}) == 1


async def test_an_event_and_what_it_tells_of_are_committed_together(world):
    await hooked(world)
    await world.rows("ALTER TABLE webhook_deliveries ADD CHECK (false)")
    assert (await world.mo("sää")).status_code == 500
    assert await world.money() == {}


async def test_a_hung_call_holds_up_no_other_and_concurrency_is_kept(world):
    hung, others_done, open_calls = asyncio.Event(), asyncio.Event(), []

    async def answer(request):
        open_calls.append(request)
        assert len(open_calls) <= 3
        await (hung.wait() if request is requests[0] else asyncio.sleep(0))
        open_calls.remove(request)
        if len(requests) == 30:
            others_done.set()
        return Response(200)

    requests = await hooked(world, answer, events=["message.received"], concurrency=3)
    await asyncio.gather(*(world.mo("sää", each) for each in numbers(30)))
    settling = asyncio.create_task(world.settle())
    await asyncio.wait_for(others_done.wait(), 10)
    hung.set()
    await settling
    states = await world.rows("SELECT state, tries, count(*) FROM webhook_deliveries GROUP BY 1, 2")
    assert states == [("delivered", 1, 30)]


async def test_delivered_events_are_cleared_in_time_and_failed_ones_stay(world):
    await hooked(world, events=["message.received"])
    await world.text("ohje")
    await world.text("sää")
    await world.settle()
    await world.rows("UPDATE webhook_deliveries SET state = 'failed' WHERE id = 2")
    for days, left in ((29, [1, 2]), (2, [2])):
        await world.wait(days * 86400)
        assert await world.column("SELECT id FROM webhook_deliveries ORDER BY id") == left
