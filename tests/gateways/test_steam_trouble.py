"""What a live Steam account, or a proxy in front of it, may do that its examples do not show."""

import pytest

from engine.gateways.steam.callbacks import SteamCallbacks
from engine.gateways.steam.settings import Steam
from engine.operations import gateway_check
from engine.outbound import fan_out
from engine.sandbox.http import Response
from engine.sandbox.network import Condition
from tests.world import TOKEN, A, B, numbers

ELSEWHERE = "192.0.2.7"


async def pauses(world):
    return (await world.get("/status"))["gateways"][0]["pauses"]


async def test_an_empty_account_keeps_a_paid_push_and_each_is_charged_once(world):
    everyone = numbers(25)
    await world.subscribe(*everyone)
    world.steam.setup.lists_unpaid_as_failed, world.steam.setup.credits = True, 7
    push = await world.push("x" * 200)  # two credits each, so one is left over
    await world.wait(600)
    assert await world.states(push) == {"delivered": 3, "queued": 22}
    assert ("credits" in (await pauses(world))[0]["reason"], await world.flags()) == (
        True,
        ["low_credit"],
    )
    await world.text("STOP", everyone[-1])
    world.steam.setup.credits = 500
    await world.wait(60)
    assert await world.states(push) == {"delivered": 24, "cancelled": 1}
    assert [world.phone(each).paid_cents for each in everyone] == [95] * 24 + [0]
    assert (await world.money(), await pauses(world)) == ({"gross": 24 * 95}, [])

    for msisdn in everyone[:4]:  # with credits to spare, a few failed numbers are just that
        world.phone(msisdn).condition = Condition.REFUSED
    for msisdn in everyone[4:]:
        await world.mo("STOP", msisdn)
    assert (await world.states(await world.push()), await pauses(world)) == ({"failed": 4}, [])


async def test_a_paid_push_whose_every_call_is_faulted_waits_and_other_services_go_on(world):
    await world.subscribe(*numbers(5))
    world.script = [Response(400, phrase="Invalid parameter charge")]
    push = await world.push()
    await world.post("/messages", gateway="steam", to=B, sender="Piippu", text="Hei")
    await world.settle()
    assert (await world.states(push), world.phone(B).received) == ({"queued": 5}, ["Hei"])
    await world.wait(2)
    assert await world.money() == {"gross": 5 * 95}


async def test_only_steams_own_400_passes_the_check(world):
    for phrase, is_sound in {
        "Missing parameter msisdn": True,
        "Service routing failed": True,
        "Bad Request": False,
        "Bad Request - Invalid Hostname": False,
        "Missing Host header": False,
        "The plain HTTP request was sent to HTTPS port": False,
    }.items():
        world.script = [Response(400, phrase=phrase)]
        checked = await gateway_check.check(world.core, "steam")
        assert (checked.is_sound, "cannot tell" in checked.text) == (is_sound, not is_sound)


@pytest.mark.parametrize(
    ("query", "status", "unknown"),
    [
        ("status=BILLED&result=delivered", "delivered", "BILLED"),
        ("status=billed&result=DELIVERED&desc=BILLING_ERROR", "failed", "BILLED"),
        ("status=BARRED&result=failed", "failed", "BARRED"),
        ("status=QUEUED&result=sent", "pending", "QUEUED"),
        ("status=BILLED", "pending", "BILLED"),
        ("status=BILLED&result=charged", "pending", "BILLED"),
        ("result=charged", "pending", "CHARGED"),
        ("status=ACKNOWLEDGED&result=delivered", "pending", None),
        ("status=DELIVERY_FAILED&result=delivered", "failed", None),
        ("result=sent", "pending", None),
        ("id=1", "pending", ""),
    ],
)
def test_a_status_that_we_do_not_know_goes_by_result(query, status, unknown):
    report = SteamCallbacks(Steam(kind="steam", url="", login="")).read_report(query.encode())
    assert (report.status, report.unknown_status) == (status, unknown)


async def test_a_new_status_bills_and_is_flagged_only_once(world):
    world.network.faults.new_status = 1
    await world.text("sää", A)
    assert (await world.money(), await world.flags()) == ({"gross": 200}, ["unknown_status"])
    await world.api("DELETE", "/flags/unknown_status")
    await world.text("sää", B)
    assert (await world.money(), await world.flags()) == ({"gross": 400}, [])


async def test_a_caller_elsewhere_gets_no_report_url_that_it_cannot_reach(world):
    async def order(dlrid, **headers):
        query = f"msisdn={A}&to=16233&msg=SAA&dlrid={dlrid}"
        return await world.http.get(f"/gateways/steam/{TOKEN}/mo?{query}", headers=headers)

    assert (await order("here")).headers["X-Pipe-DLRURL"].startswith(world.url)
    assert await world.flags() == []
    behind_a_proxy = {"X-Forwarded-For": ELSEWHERE}
    assert "X-Pipe-DLRURL" not in (await order("unlisted-proxy", **behind_a_proxy)).headers
    [flag] = (await world.get("/status"))["flags"]
    assert "PIIPPU_PUBLIC_URL" in flag["latest_detail"]

    world.environ["PIIPPU_TRUSTED_PROXIES"] = "127.0.0.1/32"
    await world.apply({"gateways.steam.allow_from": [f"{ELSEWHERE}/32", "127.0.0.1/32"]})
    await world.restart()
    answer = await order("far", **behind_a_proxy)
    assert (answer.headers["X-Pipe-Charge"], "X-Pipe-DLRURL" in answer.headers) == ("200", False)
    await world.report(f"/gateways/steam/{TOKEN}/dlr", id="far")  # to the vendor's default
    assert (await world.money())["gross"] == 200

    world.environ["PIIPPU_PUBLIC_URL"] = "https://sms.example.com"
    await world.restart()
    await world.settle()
    answer = await order("public", **behind_a_proxy)
    assert answer.headers["X-Pipe-DLRURL"].startswith("https://sms.example.com/")
    assert await world.flags() == []

    world.environ["PIIPPU_ASSUMED_URL"] = "https://sms.example.com"  # as `serve --host` would
    await world.restart()
    assert "X-Pipe-DLRURL" not in (await order("guessed", **behind_a_proxy)).headers


async def test_a_push_through_a_gateway_elsewhere_has_no_loopback_report_url(world):
    await world.subscribe()
    await world.apply({"gateways.steam.url": "https://gateway.invalid"})
    await world.settle()  # nothing is queued, so nothing is called
    assert await world.flags() == ["no_report_url"]
    await world.order()
    await fan_out.fan_out(world.core)
    [claim] = await world.node._stations["steam"].sender.claim()
    assert claim.call.report_url == ""

    await world.apply({"gateways.steam.url": world.steam_url})
    await world.settle()
    await world.node._stations["steam"].sender.deliver(claim)
    await world.settle()
    assert ("dlrurl" in world.sends[0], await world.money()) == (False, {"gross": 95})
