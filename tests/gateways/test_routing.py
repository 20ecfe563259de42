import asyncpg
import pytest

from engine.catalogue.faults import BadCatalogue
from engine.sandbox.http import Response
from tests.gateways.rig import NUMBER
from tests.world import A, B

ESTONIAN = "37251234567"


async def gateways_of(world, kind):
    query = "SELECT gateway FROM messages WHERE kind = $1 AND state = 'delivered' ORDER BY id"
    return await world.column(query, kind)


async def test_the_longest_prefix_wins_and_a_gateway_that_cannot_carry_it_is_passed(gateway, world):
    zoner = await gateway("zoner")
    await gateway("telia-rest", "telia", receives=False, senders=["Acme", NUMBER])
    routes = {"fi": {"prefixes": ["358"], "gateways": ["free", "telia"]}}
    routes |= {"b": {"prefixes": ["358402", "372"], "gateways": ["telia"]}}
    await world.apply({"routes": routes})
    for text, to in (("Hi", A), ("Hi", B), ("Hi", ESTONIAN), ("Привет", A)):
        await zoner.send(text, to, gateway=None)
    assert await gateways_of(world, "free") == ["free", "telia", "telia", "telia"]
    for to, sender, said in (("46701234567", "Acme", "No route"), (B, "Other", "not among its")):
        answer = await world.api(
            "POST", "/messages", json={"to": to, "sender": sender, "text": "x"}
        )
        assert (answer.status_code, said in answer.text) == (422, True)

    assert await zoner.text("ECHO a") + await zoner.text("ECHO ж") == "Heard aHeard ж"
    assert await gateways_of(world, "reply") == ["free", "telia"]


async def test_a_reply_that_nothing_can_carry_fails_and_is_not_garbled(gateway, world):
    zoner = await gateway("zoner")
    assert await zoner.text("ECHO ж") == ""
    assert await world.rows("SELECT state, reason FROM messages") == [
        ("failed", "It cannot carry the character 'ж'.")
    ]
    with pytest.raises(BadCatalogue, match=r"keywords.echo.reply.*cannot carry the character"):
        await world.apply({"keywords.echo.reply": "😀"})


async def test_a_paid_push_never_fails_over_and_a_free_one_does(gateway, world):
    other = await gateway("cellsynt", receives=False)
    await world.apply({"routes.all.gateways": ["steam", "free"]})
    await world.subscribe()
    world.script = [Response(403)] * 50
    paid, free = await world.push("Paid"), await world.push("Free", price_cents=0)
    await other.settle()
    assert [await world.states(each) for each in (paid, free)] == [{"queued": 1}, {"delivered": 1}]
    assert (await gateways_of(world, "push"), world.phone().paid_cents) == (["free"], 0)
    with pytest.raises(asyncpg.CheckViolationError):
        await world.rows("UPDATE messages SET price_cents = 95 WHERE push_id = $1", free)


async def test_a_paid_channels_reminder_goes_by_a_free_gateway(gateway, world):
    other = await gateway("smpp", receives=False)
    changes = {"gateways.steam.free_client_id": None, "channels.horoscope.remind_every_days": 1}
    await world.apply({"routes.all.gateways": ["free"], **changes})
    await world.subscribe()
    await world.wait(24 * 3600)
    await other.settle()
    assert await gateways_of(world, "free") == ["free"]
    assert (world.phone().log[-1].other_party, "STOP" in world.phone().log[-1].text) == (
        "16233",
        True,
    )


async def test_a_message_waits_while_its_whole_route_is_down(gateway, world):
    first, second = await gateway("ucp"), await gateway("zoner", "other", receives=False)
    await world.apply({"routes.all.gateways": ["free", "other"]})
    await first.go_down()
    await second.go_down()
    message_id = await first.order(gateway=None)
    await first.settle()
    assert await first.outcome(message_id) == "queued"
    await second.come_up()
    await first.settle(rounds=5)
    assert (await first.outcome(message_id), world.phone().received) == ("delivered", ["Hello"])


async def test_bad_routes_are_refused(world):
    for routes, said in (
        ({"a": {"gateways": ["stem"]}}, 'Did you mean "steam"'),
        ({"a": {"gateways": ["steam"] * 2}}, "listed twice"),
        ({"a": {"gateways": ["steam"]}, "b": {"gateways": ["steam"]}}, 'route "a" has'),
        ({"a": {"gateways": ["steam"], "prefixes": ["+358"]}}, r"without \+ or 00"),
    ):
        with pytest.raises(BadCatalogue, match=said):
            await world.apply({"routes": routes})
