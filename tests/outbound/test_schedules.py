import asyncio
from datetime import timedelta

import pytest

from engine.sandbox.http import Response
from tests.world import A, B, numbers

pytestmark = pytest.mark.slow


async def scheduled(world, cron="0 8 * * *", **keys):
    await world.subscribe()
    await world.apply({"schedules.daily": {"channel": "horoscope", "cron": cron, **keys}})


async def slots(world):
    return await world.column("SELECT state FROM schedule_slots ORDER BY slot_at")


async def test_a_slot_is_sent_once_across_nodes_and_restarts(world):
    await scheduled(world, "0 8 * * 1", texts=["One", "Two"])
    await world.until("2026-12-21T07:59:59+02:00")  # weekday 1 is Monday
    assert world.sends == []
    world.clock.advance(1)
    async with world.another_node() as other:
        await asyncio.gather(world.node.catch_up(), other.catch_up())
    await world.restart()
    await world.until("2026-12-28T08:00:00+02:00")
    assert world.phone().received[1:] == ["One", "Two"]


@pytest.mark.parametrize(
    ("cron", "start"),
    [
        ("30 3 * * *", "2027-10-30T12:00:00Z"),
        ("30 3 * * *", "2027-03-27T12:00:00Z"),
        ("30 0 * * *", "2027-03-27T12:00:00Z"),
    ],
)
async def test_a_clock_change_neither_doubles_nor_skips_a_slot(world, cron, start):
    await world.until(start)
    await scheduled(world, cron, text="Stars")
    for _ in range(48):
        await world.wait(3600)
    assert (await slots(world), world.phone().paid_cents) == (["sent", "sent"], 190)


async def test_downtime_never_ends_in_a_burst(world):
    await scheduled(world, "*/10 * * * *", text="Stars")
    await world.wait(3600)
    assert (await slots(world), len(world.sends)) == (["missed"] * 5 + ["sent"], 1)
    assert await world.flags() == ["missed_slot"]


async def test_a_slot_past_its_grace_time_is_missed(world):
    await scheduled(world, text="Stars")
    await world.until("2026-12-18T09:00:01+02:00")
    assert (await slots(world), world.sends) == (["missed"], [])


async def test_pushes_do_not_pile_up_behind_a_failing_gateway(world):
    await scheduled(world, "0 * * * *", text="Stars")
    password, world.steam.setup.password = world.steam.setup.password, "changed"
    for _ in range(4):
        await world.wait(3600)
    world.steam.setup.password = password
    await world.wait(300)
    assert world.phone().paid_cents == 95


async def test_a_queue_is_sent_in_order_and_an_empty_one_is_an_alert(world):
    await scheduled(world, queue=True)
    assert await world.post("/schedules/daily/texts", texts=["One", "Two"]) == {"count": 2}
    for day in (18, 19, 20):
        await world.until(f"2026-12-{day}T08:00:00+02:00")
    assert (world.phone().received[1:], await world.flags()) == (["One", "Two"], ["no_content"])
    [overview] = await world.get("/schedules")
    assert (overview["latest"][0]["state"], overview["coming"][0]) == (
        "no_content",
        "2026-12-21T06:00:00Z",
    )


async def test_a_content_server_feeds_a_schedule(world):
    answers = [
        Response(500),
        Response(200, b'{"text": "Live", "price_cents": 50}', "application/json"),
    ]

    async def answer(_):
        return answers.pop()

    url, _ = await world.partner(answer)
    await scheduled(world, content_url=url)
    for day in (18, 19):
        await world.until(f"2026-12-{day}T08:00:00+02:00")
    assert (await slots(world), world.phone().paid_cents) == (["sent", "no_content"], 50)


async def test_a_preview_sends_nothing(world):
    await world.subscribe(A, B)
    preview = await world.post("/channels/horoscope/pushes/preview", text="š" * 202)
    assert [preview[key] for key in ("recipients", "gross_cents", "parts")] == [2, 190, 4]
    assert "š forces UCS-2" in preview["warning"]
    assert await world.rows("SELECT FROM pushes") == []


async def test_a_push_can_be_paused_resumed_and_cancelled(world):
    await world.apply({"gateways.steam.connections": 1})
    await world.subscribe(*numbers(70))
    push = await world.order()

    def then(action):
        async def answer(request):
            await world.post(f"/pushes/{push}/{action}")
            return await world.steam.handle(request)

        return answer

    world.script = [then("pause"), then("cancel")]
    await world.settle()
    assert await world.states(push) == {"delivered": 20, "queued": 50}
    await world.post(f"/pushes/{push}/resume")
    await world.settle()
    assert await world.states(push) == {"delivered": 40, "cancelled": 30}
    assert (await world.api("POST", f"/pushes/{push}/resume")).status_code == 409


async def test_a_push_has_an_expiry(world):
    await world.text("HORO")
    push = await world.push(expires_at=(world.clock.now() + timedelta(seconds=30)).isoformat())
    await world.wait(90)
    assert await world.states(push) == {"expired": 1}


async def test_a_small_push_and_a_notice_do_not_wait_behind_a_huge_one(world):
    news = {"shortcode": "16233", "words": ["NEWS"], "client_id": "n", "welcome": "STOP ends it"}
    await world.apply({"gateways.steam.connections": 1, "channels.news": news})
    await world.subscribe(*numbers(160))
    await world.subscribe(A, word="NEWS")
    await world.order("Huge")
    await world.order("Small", "news")
    await world.post("/messages", gateway="steam", to=B, sender="Piippu", text="Notice")
    await world.settle()
    assert {send["msg"][0] for send in world.sends[:4]} == {"Huge", "Small", "Notice"}


async def test_quiet_hours_hold_a_push_until_morning(world):
    await world.apply({"channels.horoscope.quiet_hours": "18:00-09:00"})
    await world.subscribe()
    await world.until("2026-12-17T18:00:00+02:00")
    await world.push()
    await world.until("2026-12-18T08:59:59+02:00")
    assert world.sends == []
    await world.wait(1)
    assert world.phone().paid_cents == 95


@pytest.mark.parametrize(
    ("cap", "next_period"), [("day", "2026-12-18"), ("week", "2026-12-21"), ("month", "2027-01-01")]
)
async def test_a_cap_holds_and_raising_it_does_not_raise_theirs(world, cap, next_period):
    await world.apply({f"channels.horoscope.max_per_{cap}": 1})
    await world.subscribe(A)
    await world.apply({f"channels.horoscope.max_per_{cap}": 2})
    await world.subscribe(B)
    for _ in range(3):
        await world.push()
    assert (world.phone(A).paid_cents, world.phone(B).paid_cents) == (95, 190)
    await world.until(f"{next_period}T00:00:00+02:00")
    assert await world.states(await world.push()) == {"delivered": 2}
