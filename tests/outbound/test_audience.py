"""A preview counts whom the sender will send to, and the result says why it left the others out."""

from datetime import timedelta

from engine.outbound import audience, push_results, pushes
from tests.world import CLOSED, NEVER_REPORTS, NO_CREDIT, SECRETS, A, B, C, numbers

PREVIEW = "/channels/horoscope/pushes/preview"


def later(world, **ahead):
    return (world.clock.now() + timedelta(**ahead)).isoformat()


async def not_reached(world, push_id):
    push = await world.get(f"/pushes/{push_id}")
    return {group["reason"]: group["count"] for group in push["not_reached"]}


async def test_the_preview_agrees_with_what_the_sender_then_does(world):
    capped, spender, blocked, cheap, plain, newcomer = numbers(6)
    await world.apply({"channels.horoscope.max_per_day": 1, "limits.per_month_cents": 250})
    await world.subscribe(capped, NO_CREDIT)
    await world.push("Earlier")
    await world.subscribe(spender, blocked, plain)
    await world.text("sää", spender)
    await world.api("PUT", f"/subscribers/{blocked}/block", json={})
    await world.apply({"channels.horoscope.price_cents": 50})
    await world.subscribe(cheap)
    await world.apply({"channels.horoscope.price_cents": 95})
    await world.text("HORO", newcomer)

    plan, before = await world.post(PREVIEW, text="Now"), (await world.money())["gross"]
    left_out = {"too_many_messages": 1, "over_limit": 1, "subscription_paused": 1}
    figures = ("subscribers", "recipients", "gross_cents", "held", "at_lower_price", "left_out")
    assert [plan[name] for name in figures] == [6, 3, 240, 1, 1, left_out]
    hurried = await world.post(PREVIEW, text="Now", expires_at=later(world, seconds=30))
    assert hurried["left_out"] == left_out | {"activating": 1}
    tomorrow = await world.post(PREVIEW, text="Now", send_at=later(world, hours=25))
    assert tomorrow["left_out"] == {"over_limit": 1}

    push = await world.push("Now")
    await world.wait(90)
    assert (await world.states(push))["delivered"] == plan["recipients"]
    assert (await world.money())["gross"] - before == plan["gross_cents"]
    assert await not_reached(world, push) == left_out


async def test_a_large_channel_is_estimated_unless_all_are_to_be_counted(world, monkeypatch):
    monkeypatch.setattr(pushes, "JUDGED_UNASKED", 20)
    await world.apply({"channels.horoscope.max_per_day": 1})
    await world.subscribe(*numbers(60)[:20])
    await world.push()
    await world.subscribe(*numbers(60)[20:])
    guess = await world.post(PREVIEW, text="Now")
    assert (guess["is_exact"], guess["subscribers"]) == (False, 60)
    assert 25 <= guess["recipients"] <= 55
    monkeypatch.setattr(audience, "_NEXT", audience._NEXT.replace("1000", "7"))
    exact = await world.post(f"{PREVIEW}?exact=true", text="Now")
    assert [exact[name] for name in ("is_exact", "recipients", "gross_cents")] == [True, 40, 3800]


async def test_a_push_has_reached_nobody_only_when_that_is_certain(world, monkeypatch):
    async def reach(push_id):
        [listed] = (await world.get("/pushes", with_reach=True, limit=1))["items"]
        assert listed["reach"] == (await world.get(f"/pushes/{push_id}"))["reach"]
        return listed["reach"]

    assert await reach(await world.push("To an empty channel")) == "nobody"
    await world.subscribe(CLOSED)
    assert await reach(failed := await world.push("To a closed number")) == "nobody"
    assert await not_reached(world, failed) == {"subscriber_error": 1}
    await world.subscribe(NEVER_REPORTS)
    silent = await world.push("To a silent phone")
    await world.wait(6 * 3600)
    assert await reach(silent) == "unknown"
    assert (await world.get(f"/pushes/{silent}"))["unconfirmed"][0]["reason"] == "no_report"
    await world.subscribe(A, B, C)
    assert await reach(await world.push("To all")) == "somebody"
    assert await reach(await world.order("Not yet")) == "unknown"
    monkeypatch.setattr(push_results, "_GLANCE", 1)
    done = await world.get("/pushes", state="done", sort="time", with_reach=True)
    assert done["items"][1]["reach"] == "unknown"


async def test_an_acceptance_holds_only_for_the_doubts_that_were_shown(world):
    async def order(accepted, **fields):
        path = f"/channels/horoscope/pushes?accepted={accepted}"
        return (await world.api("POST", path, json={"text": "Hi", **fields})).status_code

    assert [await order(""), await order(""), await order("", price_cents=0)] == [201, 409, 409]
    plan = await world.post(PREVIEW, text="Hi")
    assert (plan["repeats"]["id"], plan["pushes_ahead"]) == (1, 1)
    assert [await order(plan["acceptance"]) for _ in range(2)] == [201, 409]


async def test_a_free_push_is_counted_for_those_whom_a_route_reaches(world):
    await world.subscribe(A, B)
    other = {"kind": "steam", "url": world.steam_url, "login": "acme", "free_client_id": "free"}
    world.environ |= {
        name.replace("STEAM", "OTHER"): f"{value}2" for name, value in SECRETS.items()
    }
    await world.restart()
    await world.apply(
        {
            "gateways.other": other,
            "gateways.steam.free_client_id": None,
            "routes.some": {"prefixes": [A[:7]], "gateways": ["other"]},
        }
    )
    plan = await world.post(PREVIEW, text="Free", price_cents=0)
    assert (plan["recipients"], plan["left_out"]) == (1, {"no_free_service": 1})
