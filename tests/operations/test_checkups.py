import asyncio

import pytest

from engine.finance.periods import parse_month
from engine.operations import checkups, hold, verify
from engine.staff import access
from tests.console.people import Person
from tests.operations.copies import backup_of, switch_to_copy
from tests.world import A


async def is_all_well(world, person):
    """By the page and by the API, which must agree."""
    said = "All is well" in (await person.get("")).text
    assert said == (await world.get("/status"))["is_all_well"]
    return said


async def test_all_is_not_well_until_a_failed_check_has_passed(world):
    admin = await Person.signed_in(world, "admin")
    assert await is_all_well(world, admin)
    assert "(loopback)" in (await admin.get("")).text
    right, world.steam.setup.password = world.steam.setup.password, "changed"
    await admin.post("/gateways/check", gateway="steam")
    await world.restart()
    await world.apply({"gateways.steam.connections": 2}, agree=False)
    assert not await is_all_well(world, admin)
    admin.http.headers["Accept-Language"] = "fi"
    assert "Tarkista osoite" in (await admin.get("")).text
    del admin.http.headers["Accept-Language"]
    world.steam.setup.password = right
    await world.post("/gateways/steam/check")
    assert await is_all_well(world, admin)
    await world.apply({"gateways.steam.url": "https://gateway.example.com"}, agree=False)
    assert not await is_all_well(world, admin)
    assert "cannot reach Piippu" in (await admin.get("")).text
    world.core.settings.public_url = "https://sms.example.com"
    assert "would be turned away" in (await admin.get("")).text
    await world.apply({"gateways.steam.allow_from": ["192.0.2.0/28"]}, agree=False)
    assert await is_all_well(world, admin)


async def test_the_doctor_and_verify_run_behind_the_page_and_are_remembered(world):
    admin = await Person.signed_in(world, "admin")
    await admin.post("/checks", which="doctor")
    await world.settle()
    assert "Run NTP" in (await admin.get("")).text  # the tests' clock is not the database's
    assert not await is_all_well(world, admin)
    await world.rows("DELETE FROM checkups")

    await world.text("sää")
    await world.rows("UPDATE messages SET price_cents = 300")
    await world.post("/checks/verify")
    await world.settle()
    november = parse_month("2026-11")
    found = await verify.verify(world.core, month=november)
    await checkups.keep_verification(world.core, found, november)
    assert "charged at another price" in (await admin.get("")).text
    assert not await is_all_well(world, admin)
    await world.rows("UPDATE messages SET price_cents = 200")
    await world.post("/checks/verify")
    await world.settle()
    assert [run["month"] for run in (await world.get("/checks"))["verify"]["runs"]] == [None]
    assert await is_all_well(world, admin)


async def test_a_long_verify_runs_once_and_holds_up_no_page_and_no_restart(world, monkeypatch):
    started = []

    async def endless(core):
        started.append(core)
        await asyncio.Event().wait()

    monkeypatch.setattr(verify, "verify", endless)
    admin = await Person.signed_in(world, "admin")
    for _ in range(2):
        assert (await world.post("/checks/verify"))["verify"]["progress"] == "running"
    assert ("Running…" in (await admin.get("")).text, len(started)) == (True, 1)
    await world.restart()
    assert (await world.get("/checks"))["verify"]["progress"] == "cut_short"
    assert not await is_all_well(world, admin)


async def test_a_pause_from_the_console_outlasts_a_restart_and_lets_a_stop_through(world):
    await world.subscribe()
    operator = await Person.signed_in(world, "operator")
    assert "still answered and charged" in (await operator.get("/sending/pause")).text
    await operator.post("/sending/pause", reason="")
    await world.restart()
    await world.push()
    assert ((await world.post("/sending/pause"))["reason"], world.sends) == (hold.USUAL_REASON, [])
    assert "lopetettu" in await world.text("STOP", A)
    assert (await world.post("/sending/resume"))["was_paused"]
    await world.settle()
    assert world.phone().paid_cents == 0


@pytest.mark.slow
async def test_only_an_admin_resumes_a_restored_copy_and_must_vouch(empty_database_url, world):
    token = await access.create_token(world.core, "op", "operator")
    await switch_to_copy(world, await backup_of(world), empty_database_url)
    assert (await world.api("POST", "/sending/resume?stops_entered=true", token)).status_code == 403
    admin = await Person.signed_in(world, "admin")
    refused = await admin.post("/sending/resume")
    assert (refused.status_code, "--stops" in refused.text) == (422, False)
    await admin.post("/sending/resume", stops_entered="on")
    assert (await world.get("/status"))["hold"] is None
