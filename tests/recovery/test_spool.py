"""The database is away, and Steam will not repeat its delivery reports."""

import asyncio
import shutil
from datetime import UTC, datetime

import httpx
import pytest

from engine.inbound import arrivals
from engine.runtime import spool
from engine.runtime.group_commit import QueueLimits
from engine.support import privacy
from tests.chaos.proxy import wire_to
from tests.chaos.real import real_node, soon
from tests.command import Piippu, get
from tests.stories import erase
from tests.world import TOKEN, A, B, numbers


@pytest.fixture
async def wired(world, monkeypatch):
    """The world's node reaches its database through `world.wire`, and gives up at once."""
    monkeypatch.setattr(arrivals, "_REPORTS", QueueLimits(50, 25, 0))
    with wire_to(world.database_url) as world.wire:
        world.database_url = world.wire.url
        await world.restart()
        yield world
        world.database_url = world.wire.database_url
        await world.restart()


async def buy(world, *msisdns):
    """Gives the address of each one's delivery report."""
    answers = await asyncio.gather(*(world.mo("sää", each) for each in msisdns))
    return [
        f"{answer.headers['X-Pipe-DLRURL']}&msisdn={msisdn}&status=DELIVERED"
        for answer, msisdn in zip(answers, msisdns, strict=True)
    ]


async def report_in_an_outage(world, urls):
    world.wire("down")
    answers = await asyncio.gather(*map(world.http.get, urls))
    world.wire("up")
    assert {answer.status_code for answer in answers} == {503}


def spooled(world):
    return b"".join(path.read_bytes() for path in world.spool_dir.rglob("*") if path.is_file())


async def test_reports_are_replayed_once_by_the_next_node_with_their_own_time(wired, tmp_path):
    world, crowd = wired, numbers(80)  # more than may wait in the queue
    await report_in_an_outage(world, await buy(world, *crowd))
    came_at = world.clock.now()
    shutil.copytree(world.spool_dir, tmp_path / "copy")
    world.clock.advance(20 * 24 * 3600)
    for _ in range(2):
        shutil.copytree(tmp_path / "copy", world.spool_dir, dirs_exist_ok=True)
        await world.restart()
        await world.settle()
    assert await world.rows("SELECT received_at, count(*) FROM delivery_reports GROUP BY 1") == [
        (came_at, 80)
    ]
    assert (await world.totals(last="2026-12-31"))["gross_cents"] == 80 * 200
    assert b"35845" not in spooled(world)


async def test_with_no_folder_they_are_kept_in_memory_and_that_is_said(wired, tmp_path, capsys):
    world = wired
    (tmp_path / "file").touch()
    world.environ["PIIPPU_SPOOL_DIR"] = str(tmp_path / "file" / "spool")
    await world.restart()
    assert "spool_in_memory" in capsys.readouterr().out
    await report_in_an_outage(world, await buy(world, A))
    await world.settle()
    assert await world.money() == {"gross": 200}


async def test_past_its_bounds_it_drops_reports_and_flags_how_many(wired, monkeypatch):
    world = wired
    first, second, third = await buy(world, *numbers(3))
    monkeypatch.setattr(spool, "MOST_BYTES_ON_DISK", 4096)
    monkeypatch.setattr(spool, "MOST_BYTES_IN_MEMORY", 150)
    for url in (first, second, third):  # to the disk, to memory, and nowhere
        await report_in_an_outage(world, [url])
    await world.settle()
    assert await world.money() == {"gross": 400, "pending": 200}
    assert "1 delivery report was lost" in (await world.column("SELECT detail FROM flags"))[0]


async def test_a_damaged_file_is_flagged_and_holds_up_no_other(wired):
    world = wired
    await report_in_an_outage(world, await buy(world, A))
    (world.core.spool.folder / "reports-0").write_bytes(b"\x93torn")
    await world.settle()
    assert (await world.money(), await world.flags()) == ({"gross": 200}, ["unreadable"])


async def test_erasure_covers_this_machines_spool_at_once_and_anothers_soon(wired, tmp_path):
    world = wired
    for msisdn in (A, B):
        await world.text("STOP", msisdn)
    stray = f"/gateways/steam/{TOKEN}/dlr?id=x.{B}&msisdn={B}&status=DELIVERED"
    await report_in_an_outage(world, await buy(world, A))
    await erase(world, A)
    assert (A.encode() in spooled(world), B.encode() in spooled(world)) == (False, True)
    assert await world.money() == {"gross": 200}

    await report_in_an_outage(world, [stray])
    world.environ = world.environ | {"PIIPPU_SPOOL_DIR": str(tmp_path)}
    async with world.another_node() as elsewhere:
        await privacy.erase(elsewhere.core, B)
    await world.settle()
    assert B.encode() not in spooled(world)
    assert B not in str(await world.rows("SELECT * FROM delivery_reports"))


async def test_a_stop_leaves_the_spool_after_a_quarter_of_an_hour(world):
    await world.text("STOP")
    await world.wait(14 * 60)
    assert A.encode() in spooled(world)
    await world.wait(61)
    assert A.encode() not in spooled(world)


@pytest.mark.slow
async def test_a_node_that_is_killed_and_started_again_in_an_outage_loses_none(world, tmp_path):
    await world.until(datetime.now(UTC).isoformat())
    urls = [httpx.URL(url).raw_path.decode() for url in await buy(world, *numbers(3))]
    with wire_to(world.database_url) as wire:
        async with real_node(world, tmp_path, database_url=wire.url) as node:
            await soon(lambda: list(world.spool_dir.glob("*.json")))
            wire("down")
            with pytest.raises(httpx.TimeoutException):  # it never even gets to answer
                get(node.url + urls[0], timeout=1)
            await soon(lambda: list(world.spool_dir.rglob("reports-*")))
            node.kill()
        piippu = Piippu(tmp_path, PIIPPU_DATABASE_URL=wire.url, **world.environ)
        with piippu.started("serve", "--port", node.port, "--workers", 2):
            await soon(lambda: get(f"{node.url}/healthz").is_success)
            forged = urls[2].replace(TOKEN, "another-token")
            assert {get(node.url + path).status_code for path in (urls[1], forged)} == {503}
            wire("up")
            await soon(lambda: get(f"{node.url}/readyz").is_success)
            await soon(lambda: not list(world.spool_dir.rglob("reports-*")))
    assert await world.money() == {"gross": 400, "pending": 200}
