"""Replying for free to a text in the inbox."""

from tests.console.people import Person
from tests.stories import ELSEWHERE, block, erase
from tests.world import A, B, C


async def waiting(world, **query):
    return (await world.get("/inbox", **query))["items"]


async def reply(world, item, text="Hei", **options):
    return await world.api("POST", f"/inbox/{item['id']}/reply", json={"text": text}, **options)


async def test_a_reply_is_free_goes_from_their_shortcode_and_joins_the_conversation(world):
    await world.apply(ELSEWHERE)
    await world.subscribe()
    await world.text("Mikä tämä on?", to="17000")
    [item] = await waiting(world)
    for _ in range(2):
        await reply(world, item, headers={"Idempotency-Key": "once"})
    await world.settle()
    [sent] = world.sends
    assert (sent["sender"], sent["charge"], sent["clientid"]) == (["17000"], ["0"], ["free"])
    assert (world.phone().received[-1], world.phone().paid_cents) == ("Hei", 0)
    assert await world.rows("SELECT FROM ledger_entries") == []
    rows = (await world.get(f"/subscribers/{A}/conversation"))["items"]
    assert (rows[0]["message"]["text"], rows[0]["message"]["written_by"]) == ("Hei", "token tests")
    assert [each["state"] for each in (await waiting(world))[0]["replies"]] == ["delivered"]

    person = await Person.signed_in(world, "support")
    await person.post("/inbox", text=item["id"], reply="Vielä", handled="on")
    assert (await waiting(world), len((await waiting(world, handled=True))[0]["replies"])) == (
        [],
        2,
    )


async def test_a_reply_that_could_not_go_for_free_is_refused(world):
    for number in (A, B, C):
        await world.text("Mikä tämä on?", number)
    plain, blocked, erased = await waiting(world, sort="time")
    assert await waiting(world, shortcode="16232") == []
    await world.post(f"/inbox/{erased['id']}/handled")
    await block(world, B)
    await erase(world, C)
    refused = [(await reply(world, plain, text), "text") for text in (" ", "x" * 2001, "a\x07")]
    refused += [(await reply(world, blocked), "block"), (await reply(world, erased), "erased")]
    await world.apply({"gateways.steam.free_client_id": None})
    refused.append((await reply(world, plain), "for free"))
    assert [(each.status_code, said in each.text) for each, said in refused] == [(422, True)] * 6
    assert await world.rows("SELECT FROM messages WHERE kind = 'free'") == []
