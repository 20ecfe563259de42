"""Between the suite's PostgreSQL and Debian's 15, where we are no superuser."""

import io
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from engine.errors import Refusal
from engine.operations import doctor, hold
from engine.operations.backup import back_up
from engine.operations.restore import restore
from tests.command import program
from tests.operations.copies import backup_of, contents, query, switch_to_copy

pytestmark = pytest.mark.slow

BINARIES = Path("/usr/lib/postgresql/15/bin")


@pytest.fixture
def outside():
    """Its URL, with room for the user and the database. Its defaults are unlike ours."""
    program(BINARIES / "initdb")
    folder, user = tempfile.mkdtemp(prefix="piippu-15-"), "nobody" if os.geteuid() == 0 else None

    def run(program, *arguments):
        command = [BINARIES / program, "-D", f"{folder}/data", *arguments]
        subprocess.run(command, user=user, cwd="/", env={}, check=True, capture_output=True)

    if user:
        shutil.chown(folder, user)
    run("initdb", "--username=boss", "--auth=trust", "--encoding=UTF8", "--no-sync")
    options = f"-k {folder} -h '' --DateStyle=SQL,DMY --TimeZone=Asia/Tokyo --fsync=off"
    run("pg_ctl", "start", "-l", f"{folder}/log", "-o", options)
    try:
        yield f"postgresql://{{}}@/{{}}?host={folder}"
    finally:
        run("pg_ctl", "stop", "--mode=immediate")
        shutil.rmtree(folder)


async def test_a_move_there_and_back_keeps_everything(outside, empty_database_url, world):
    for statement in (
        "CREATE USER piippu",
        "CREATE USER stranger",
        "CREATE DATABASE sms OWNER piippu",
    ):
        await query(outside.format("boss", "postgres"), statement)
    there = outside.format("piippu", "sms")

    async def stopped_and_backed_up():
        await world._running.aclose()
        return await backup_of(world)

    await world.subscribe()
    await world.push("Before")
    with pytest.raises(Refusal, match="was not paused"):
        await restore(there, io.BytesIO(await stopped_and_backed_up()), world.clock, moving=True)
    await world.restart()
    await hold.pause(world.core, "moving")
    await world.push("Queued")
    with pytest.raises(Refusal, match="was running"):
        await restore(there, io.BytesIO(await backup_of(world)), world.clock, moving=True)
    data = await stopped_and_backed_up()
    with pytest.raises(Refusal, match="may not set up"):
        await restore(outside.format("piippu", "postgres"), io.BytesIO(data), world.clock)

    await restore(there, io.BytesIO(data), world.clock, moving=True)
    stranger = outside.format("stranger", "sms")
    with pytest.raises(Refusal, match="permission denied"):
        await back_up(stranger, io.BytesIO(), world.clock)
    [finding] = [each async for each in doctor.examine(stranger, world.core.settings, world.clock)]
    assert (finding.level, "permission denied" in finding.text) == ("FAULT", True)
    await back_up(there, back := io.BytesIO(), world.clock)
    before, between = await contents(world.database_url), await contents(there)
    await switch_to_copy(world, back.getvalue(), empty_database_url, moving=True)
    for copy in (between, await contents(empty_database_url)):
        changed = {name for name in before if before[name] != copy[name]}
        assert changed == {"audit_log", "audit_log_id_seq"}
    await hold.resume(world.core)
    await world.settle()
    assert world.phone().received[1:] == ["Before", "Queued"]
