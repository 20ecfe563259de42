"""A standby is promoted, and the phones remember what it does not."""

import asyncio
import shutil

import pytest

from engine.database import witness
from engine.errors import Refusal
from engine.imports import codes
from engine.operations import doctor, hold
from engine.operations.verify import verify
from engine.outbound import fan_out
from tests.stories import block, erase, unsubscribe
from tests.world import A, B, C, numbers

pytestmark = pytest.mark.slow


def paid(world):
    return sum(sms.charged_cents for phone in world.network.handsets.values() for sms in phone.log)


async def test_a_push_that_the_standby_missed_is_not_sent_again_and_is_still_billed(replicated):
    world, crowd = replicated, numbers(60)
    await world.subscribe(*crowd)
    push = await world.order()
    await fan_out.fan_out(world.core)
    world.pair.cut_off_standby()
    await world.settle()
    assert "lopetettu" in await world.text("Lopettakaa tämä heti", crowd[0])
    await world.text("sää Ii", A)

    await world.fail_over()
    await world.text("sää Oulu", B)  # before any job has run
    await world.settle()
    assert "failed over" in await world.hold()
    assert await world.state(crowd[0]) == "ended"
    assert await hold.resume(world.core) == []
    await world.wait(60)
    assert {world.phone(each).received.count("Today's stars") for each in crowd} == {1}
    assert await world.states(push) == {"delivered": 60}
    assert await world.money() == {"gross": paid(world)} == {"gross": 60 * 95 + 2 * 200}
    assert await world.flags() == []
    assert await world.states(await world.push("Tomorrow")) == {"delivered": 59}


async def test_pushes_that_the_standby_never_queued_are_put_back_and_a_lost_join_is_not(replicated):
    world = replicated
    await world.apply({"channels.horoscope.max_per_day": 2})
    await world.subscribe(A)
    first = await world.order("Ordered in time")
    world.pair.cut_off_standby()
    second = await world.push("Ordered too late")
    await world.text("HORO", B)
    await world.apply({"keywords.weather.price_cents": 95})

    await world.fail_over()
    await fan_out.fan_out(world.core)  # the new primary queues the first one again
    await world.settle()
    assert [await world.states(each) for each in (first, second)] == [{"delivered": 1}] * 2
    assert (await world.money(), await world.flags()) == ({"gross": 190}, [])
    await hold.resume(world.core)
    assert await world.states(await world.push("Past the cap")) == {"cancelled": 1}
    assert [each["text"] for each in (await world.get("/inbox"))["items"]] == ["HORO"]
    assert await world.state(B) is None
    assert (await world.mo("sää", C)).headers["X-Pipe-Charge"] == "200"  # as the database has it


async def test_what_support_did_comes_back_from_the_spool_of_an_earlier_node(replicated):
    world = replicated
    await world.subscribe(A, B, C, other := numbers(1)[0])
    world.pair.cut_off_standby()
    await unsubscribe(world, A)
    await block(world, B)
    await world.text("STOP", C)
    await erase(world, C)
    await world.text("STOP", other)

    await world.fail_over()
    await world.restart()
    await world.settle()
    assert await world.column("SELECT count(*) FROM subscriptions WHERE state <> 'ended'") == [0]
    assert await world.column("SELECT msisdn FROM subscribers WHERE blocked_at IS NOT NULL") == [B]
    assert (await world.api("GET", f"/subscribers/{C}")).status_code == 404
    assert await hold.resume(world.core) == []


@pytest.mark.parametrize("is_synchronous", [True, False])
async def test_a_standby_that_has_everything_needs_no_person(replicated, is_synchronous):
    world = replicated
    if is_synchronous:
        world.pair.make_synchronous()
    level = (await doctor._standbys(world.core)).level
    assert level is (doctor.Level.OK if is_synchronous else doctor.Level.NOTE)
    await world.subscribe(A, B)
    push = await world.order()
    await fan_out.fan_out(world.core)
    world.pair.await_standby()

    await world.fail_over()
    await world.settle()
    assert (await world.hold(), await world.states(push)) == (None, {"delivered": 2})


@pytest.mark.parametrize(("is_synchronous", "seconds"), [(True, 5), (False, 30)])
async def test_a_node_that_vanished_with_its_spool_is_waited_for(
    replicated, is_synchronous, seconds
):
    world = replicated
    if is_synchronous:
        world.pair.make_synchronous()
    await world.subscribe(A)
    gift = {"shortcode": "16233", "words": ["GIFT"], "price_cents": 95, "reply": "{code}"}
    await world.apply({"keywords.gift": gift | {"code_pool": "gifts"}})
    await codes.import_codes(world.core, "gifts", b"code\nA-1\nB-2\n")
    push = await world.order()
    await world.rows("INSERT INTO commit_marks VALUES (1, $1, 7)", world.clock.now())
    world.pair.await_standby()

    await world.fail_over()
    await world.settle()
    await world.wait(seconds - 1)
    assert world.sends == []
    order = asyncio.create_task(world.mo("gift"))  # it waits for the verdict, and others do not
    assert (await world.mo("sää", B)).headers["X-Pipe-Charge"] == "200"
    await world.wait(1)
    assert ((await order).text == "A-1") is is_synchronous
    unsold = await world.column("SELECT count(*) FROM codes WHERE message_id IS NULL")
    if is_synchronous:
        assert (await world.states(push), unsold) == ({"delivered": 1}, [1])
    else:
        assert (await world.states(push), unsold) == ({"cancelled": 1}, [0])
        with pytest.raises(Refusal, match="Not every STOP"):
            await hold.resume(world.core)
        await hold.resume(world.core, stops_entered=True)


@pytest.mark.parametrize("mishap", ["reboot", "new disk"])
async def test_a_node_that_cannot_remember_cannot_show_that_nothing_was_lost(
    replicated, monkeypatch, mishap
):
    world = replicated
    await world.subscribe(A)
    world.pair.cut_off_standby()

    await world.fail_over()
    if mishap == "reboot":
        monkeypatch.setattr(witness, "_boot_id", lambda: "another")
    else:
        shutil.rmtree(world.spool_dir)
    await world.restart()
    await world.settle()
    await world.wait(30)
    assert "failed over" in await world.hold()


@pytest.mark.parametrize("has_run_since", [True, False])
async def test_a_move_to_another_cluster_is_no_failover_and_hides_none(replicated, has_run_since):
    world = replicated
    await world.rows("UPDATE timeline SET cluster = 1")  # as pg_restore or pg_upgrade leaves it
    if has_run_since:
        await world.settle()
    world.pair.await_standby()
    await world.fail_over()
    await world.settle()
    assert await world.column("SELECT count(*) FROM failovers") == [int(has_run_since)]


async def test_a_message_whose_subscription_is_lost_too_is_flagged(replicated):
    world = replicated
    world.pair.cut_off_standby()
    await world.subscribe(A)
    await world.push()
    await world.fail_over()
    await world.settle()
    assert "lost_push" in await world.flags()
    assert "not in the ledger" in (await verify(world.core)).cautions[0]
    assert (await doctor._standbys(world.core)).level is doctor.Level.NOTE
