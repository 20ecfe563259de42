import asyncio

import pytest

from engine.operations import gap
from tests.console.people import Person
from tests.world import A, B, numbers


@pytest.fixture
async def stocked(world):
    await world.apply({"keywords.weather.reply": "{code}", "keywords.weather.code_pool": "gifts"})
    await fill(world)
    return world


async def fill(world):
    content = "code\n" + "".join(f"AB-{n}\n" for n in range(1, 9))
    return (await world.api("POST", "/pools/gifts/codes", content=content)).json()["added"]


async def withdraw(world, query="", **selection):
    done = await world.post(f"/pools/gifts/withdrawals{query}", **selection)
    return done["unsold"], done["given"]


async def states(world, **params):
    items = (await world.get("/pools/gifts/codes", **params))["items"]
    return {each["code"]: each["state"] for each in items}


async def test_a_withdrawn_code_is_not_sold_given_again_released_or_imported_again(stocked):
    world = stocked
    failed = await world.mo("sää", A)
    await world.report(failed, "FAILED")
    assert await withdraw(world, "?dry_run=true", codes=["AB-1", "AB-2"]) == (1, 1)
    assert await states(world, state="withdrawn") == {}
    assert await withdraw(world, codes=["AB-1", "AB-2"]) == (1, 1)
    assert (failed.text, (await world.mo("sää", A)).text) == ("AB-1", "AB-3")

    async with world.core.transaction() as tx:
        await gap.take_precautions(tx, tx.now)
    assert await states(world, containing="b-4") == {"AB-4": "set_aside"}
    assert await withdraw(world, first_id=4, last_id=5) == (2, 0)
    assert (await gap.release_codes(world.core, "gifts", 0), await fill(world)) == (3, 0)
    assert (await world.mo("sää", B)).text == "AB-6"
    assert (await world.get("/pools"), await withdraw(world, added_on="2026-12-16")) == (
        {"gifts": 2},
        (0, 0),
    )

    for wrong in (
        {},
        {"codes": []},
        {"codes": [""]},
        {"codes": ["AB-7", "AB-77"]},
        {"codes": ["AB-7\0"]},
        {"codes": ["AB-7"] * 1001},
        {"codes": ["AB-7"], "everything": True},
        {"first_id": 8, "last_id": 7},
        {"first_id": 2**70},
        {"added_on": "9999-12-31"},
    ):
        answer = await world.api("POST", "/pools/gifts/withdrawals", json=wrong)
        assert answer.status_code in (400, 404, 422), wrong
    person, form = await Person.signed_in(world, "operator"), {"pool": "gifts", "first_id": 8}
    assert "Withdraw them" in (await person.post("/pools", **form)).text
    assert await states(world, state="on_sale") == {"AB-7": "on_sale", "AB-8": "on_sale"}
    await person.confirm("/pools", **form)
    assert await states(world, state="on_sale") == {"AB-7": "on_sale"}


async def test_while_orders_arrive_each_code_is_either_sold_or_withdrawn_unsold(stocked):
    orders = [stocked.mo("sää", number) for number in numbers(6)]
    *answers, (unsold, given) = await asyncio.gather(*orders, withdraw(stocked, everything=True))
    sold = [answer for answer in answers if "X-Pipe-Charge" in answer.headers]
    assert (unsold, given) == (8 - len(sold), len(sold))
    assert "X-Pipe-Charge" not in (await stocked.mo("sää")).headers
