"""Texts and reports go on coming while the nodes write back what a failover has lost."""

import asyncio

import pytest

from engine.outbound import fan_out
from tests.world import A, B, C, milliseconds

pytestmark = pytest.mark.slow


async def test_a_text_that_is_handed_over_again_waits_for_its_lost_answer(replicated):
    """The gateway may have charged for the first answer, so a second must not take its place."""
    world = replicated
    same = {"dlrid": "1", "scts": milliseconds(world.clock.now())}
    async with world.another_node() as quicker:
        await quicker.catch_up()
        world.pair.cut_off_standby()
        await world.apply({"keywords.weather.price_cents": 95})
        first = await world.mo("sää", **same)
        await quicker.catch_up()
        world.clock.advance(5)

        await world.fail_over(quicker)
        again = asyncio.create_task(world.mo("sää", **same))
        assert (await world.mo("sää", B)).headers["X-Pipe-Charge"] == "200"  # new ones go on
        assert (await world.mo("STOP", C, scts=same["scts"])).is_success  # and so does any STOP
        await quicker.catch_up()  # it misses a commit, but that says nothing of the other node's
        early_hold = await world.hold()
        await world.settle()
    assert (await again).headers["X-Pipe-Charge"] == "95"
    await world.report(first)
    assert await world.money() == {"gross": 95, "pending": 200}
    assert (early_hold, "failed over" in await world.hold()) == (None, True)


async def test_a_report_that_comes_before_its_message_is_written_back_still_bills_it(replicated):
    """Neither message has an id that its report could be known by, only our reference."""
    world = replicated
    await world.subscribe(A)
    await world.order()
    await fan_out.fan_out(world.core)
    world.pair.cut_off_standby()
    world.network.faults.drop = 1
    await world.node.catch_up()
    purchase = await world.mo("sää", B)

    await world.fail_over()
    await world.network.run_due()
    await world.report(purchase, msisdn=B)
    assert await world.flags() == ["unknown_report"] * 2
    await world.settle()
    assert (await world.money(), await world.flags()) == ({"gross": 95 + 200}, [])


async def test_what_is_written_back_past_a_limit_is_flagged_for_refund(replicated):
    world = replicated
    await world.apply({"limits.per_month_cents": 200})
    await world.subscribe(A)
    await world.order()
    await fan_out.fan_out(world.core)
    world.pair.cut_off_standby()
    await world.settle()
    await world.text("sää", B)
    unpaid = await world.mo("sää", C)

    await world.fail_over()
    for msisdn in (A, B, C):  # the limit knows nothing yet of what they were charged
        await world.text("sää", msisdn)
    await world.settle()
    assert await world.flags() == ["over_limit"] * 3
    await world.report(unpaid, "DELIVERY_FAILED", C)
    assert await world.flags() == ["over_limit"] * 2
    assert await world.money() == {"gross": 95 + 4 * 200, "failed": 200}
