"""A disk that really fills: a small tmpfs, where we may mount one."""

import asyncio
import os
import shutil
import subprocess
import tempfile
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from engine.clock import Clock
from engine.database.migrate import migrate
from engine.operations import disk_watch, doctor
from tests.command import CATALOGUE_FILE, Piippu, eventually, get
from tests.console.people import Person
from tests.database.servers import USER, primary, url_of
from tests.operations.copies import query
from tests.world import TOKEN, World, numbers

pytestmark = pytest.mark.slow

MB = 2**20


class SmallDisk:
    def __init__(self, folder):
        self.folder = folder

    def leave(self, free_bytes):
        """Fills it, or empties it, until that much is free."""
        with (self.folder / "filler").open("ab") as filler:
            size = filler.tell() + shutil.disk_usage(self.folder).free - free_bytes
            filler.truncate(size)
            with suppress(OSError):  # the server took some meanwhile
                os.posix_fallocate(filler.fileno(), 0, size)


@pytest.fixture
def disk():
    with tempfile.TemporaryDirectory(prefix="piippu-disk-") as folder:
        mount = ["mount", "-t", "tmpfs", "-o", "size=300m,mode=755", "none", folder]
        if subprocess.run(mount, capture_output=True).returncode:
            pytest.skip("a tmpfs cannot be mounted here")
        try:
            yield SmallDisk(Path(folder))
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


async def test_tables_that_cannot_grow_are_told_of_everywhere_until_there_is_room(disk):
    async def signs():
        found = [each async for each in doctor.examine(url, world.core.settings, Clock())]
        return {
            "doctor": ("FAULT", "disk") in [(each.level, each.subject) for each in found],
            "status": (await world.get("/status"))["disk"]["is_full"],
            "readyz": "disk is full" in (await world.http.get("/readyz")).text,
            "metrics": "piippu_disk_full 1.0" in (await scrape()),
            "console": "The disk is full" in (await person.get("")).text,
        }

    async def scrape():
        headers = {"Authorization": f"Bearer {world.token}"}
        return (await world.http.get("/metrics", headers=headers)).text

    (tables := disk.folder / "tables").mkdir()
    shutil.chown(tables, USER)
    async with AsyncExitStack() as stack:
        server = stack.enter_context(primary())
        server.psql(
            f"CREATE TABLESPACE small LOCATION '{tables}'",
            "CREATE DATABASE sms OWNER piippu TABLESPACE small",
        )
        await migrate(url := url_of("sms", server.address))
        world = await World.open(stack, url)
        person = await Person.signed_in(world, "admin")
        assert not any((await signs()).values())

        disk.leave(0)
        assert all((found := await signs()).values()), found  # before any text has been refused
        with capture_logs() as logs:
            assert (await world.mo("sää", dlrid="1")).status_code == 503
            for _ in range(2):
                await disk_watch.watch_disk(world.core)
            disk.leave(200 * MB)
            assert not any((found := await signs()).values()), found
            await world.settle()
        events = [each["event"] for each in logs if each["event"].startswith("disk")]
        assert events == ["disk_full", "disk_has_room"]
        assert (await world.mo("sää", dlrid="1")).status_code == 200
        assert await world.money() == {"pending": 200}
        await world.check_promises()


def test_the_embedded_server_warns_early_and_comes_back_from_a_full_log(disk, tmp_path):
    def buy(msisdn):
        text = f"msisdn={msisdn}&to=16233&msg=SAA&dlrid={msisdn}"
        return get(f"{node.url}/gateways/steam/{TOKEN}/mo?{text}")

    def scrape():
        return get(f"{node.url}/metrics", headers={"Authorization": f"Bearer {token}"}).text

    def use_up_the_log():
        """Each turn ends a file of the log, until there is no room for the next."""
        home = disk.folder / "postgres"
        url = f"postgresql://piippu:{(home / 'password').read_text()}@/postgres?host={home}/socket"
        end_a_file = "SELECT pg_logical_emit_message(true, '', ''), pg_switch_wal()"
        with pytest.raises(Exception, match=r"No space|closed"):  # noqa: PT012
            for _ in range(10):
                asyncio.run(query(url, end_a_file))

    piippu = Piippu(tmp_path, PIIPPU_DATA_DIR=str(disk.folder))
    first, second = numbers(2)
    with piippu.serving() as node:
        piippu.run("apply", CATALOGUE_FILE)
        token = piippu.run("token", "create", "prometheus", "--role", "support").strip()
        eventually(lambda: buy(first).is_success)
        assert "piippu_disk_low 0.0" in scrape()

        disk.leave(50 * MB)
        eventually(lambda: '"disk_low"' in node.output())
        assert "piippu_disk_low 1.0" in scrape()
        assert "nearly full" in piippu.run("status")
        assert "note   disk: The database's disk is nearly full" in piippu.attempt("doctor").stdout
        assert get(f"{node.url}/readyz").status_code == 200

        disk.leave(0)
        use_up_the_log()
        eventually(lambda: "embedded_database_down" in node.output())
        assert buy(second).status_code == 503
        assert "disk is full" in get(f"{node.url}/readyz").text
        assert "piippu_disk_full 1.0" in scrape()
        assert "disk is full" in piippu.refusal("status")
        assert "FAULT  disk" in piippu.attempt("doctor").stdout

        disk.leave(150 * MB)
        eventually(lambda: get(f"{node.url}/readyz").is_success)
        assert buy(second).headers["X-Pipe-Charge"] == "200"
        eventually(lambda: "disk_has_room" in node.output())
        assert "Checked 2 ledger entries" in piippu.run("verify")
    assert '"disk_full"' in node.output()
    assert "Traceback" not in node.output()
