import asyncio
import gzip
import io
import json
import random

import pytest

from engine.clock import Clock
from engine.database import migrate
from engine.database.pool import connect
from engine.errors import Refusal
from engine.operations.archive import Reader
from engine.operations.backup import back_up
from engine.operations.restore import restore
from engine.support import privacy
from tests.command import CATALOGUE_FILE, Piippu
from tests.operations.copies import backup_of, contents, query, switch_to_copy
from tests.world import NO_CREDIT, A, B, C, numbers

pytestmark = pytest.mark.slow


async def a_day_of_business(world):
    await world.subscribe(A, B, NO_CREDIT)
    await world.push()
    await world.text("sää a\\b\t\\.\n\\N", C)
    await world.text("STOP", B)
    await privacy.erase(world.core, B)
    await world.text("sää", B)
    await world.settle()


async def test_a_restored_copy_passes_verify_and_has_the_same_report(
    tmp_path, empty_database_url, world
):
    await a_day_of_business(world)
    original = Piippu(tmp_path, PIIPPU_DATABASE_URL=world.database_url)
    copy = Piippu(tmp_path, PIIPPU_DATABASE_URL=empty_database_url)
    original.run("backup", "night.backup")
    assert [each.stat().st_mode & 0o777 for each in tmp_path.iterdir()] == [0o600]
    assert "Sending is paused" in copy.run("restore", "night.backup")
    assert copy.run("verify").count("holds") == 5
    report = (await world.api("GET", "/reports/billing", params={"month": "2026-12"})).json()
    assert json.loads(copy.run("report", "--month", "2026-12")) == report
    assert report["totals"]["gross_cents"] == 2 * 95 + 2 * 200
    assert "All sending is paused" in copy.run("status")
    theirs, ours = await contents(empty_database_url), await contents(world.database_url)
    changed = {name for name in ours if ours[name] != theirs[name]}
    assert changed == {
        "audit_log",
        "audit_log_id_seq",
        "message_ids",
        "sending_hold",
        "turns_passed",
    }


async def test_a_backup_taken_while_serving_is_of_one_moment(empty_database_url, world):
    loop, buyers, answers = asyncio.get_running_loop(), numbers(5), []

    class SlowDisk(io.BytesIO):
        def write(self, data):
            if buyers:
                purchase = asyncio.run_coroutine_threadsafe(world.mo("sää", buyers.pop()), loop)
                answers.append(purchase.result().status_code)
            return super().write(data)

    await world.report(await world.mo("sää"))
    file = SlowDisk()
    await asyncio.to_thread(asyncio.run, back_up(world.database_url, file, world.clock))
    await switch_to_copy(world, file.getvalue(), empty_database_url)
    assert (answers, await world.money()) == ([200] * 5, {"gross": 200})


async def test_a_bad_file_is_refused_and_leaves_no_trace(empty_database_url, world):
    await a_day_of_business(world)
    data = await backup_of(world)
    title, header, rows = gzip.decompress(data).split(b"\n", 2)

    def with_header(**changes):
        return gzip.compress(
            b"\n".join([title, json.dumps(json.loads(header) | changes).encode(), rows])
        )

    def flipped(place):
        return data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :]

    stored = gzip.compress(gzip.decompress(data), compresslevel=0)
    for bad, complaint in [
        (b"", "not a Piippu backup"),
        (CATALOGUE_FILE.read_bytes(), "not a Piippu backup"),
        *((data[:end], "cut short") for end in (30, len(data) * 3 // 4, -1)),
        *((flipped(at), "damaged|cut short") for at in random.Random(1).sample(range(99, 3000), 3)),
        (stored.replace(b"aurinkoista", b"Aurinkoista"), "damaged"),
        (stored.replace(b"\tbilled\t", b"\tbolled\t"), "damaged"),
        (data + b"more", "damaged"),
        (gzip.compress(b"piippu backup 2\n?"), "its format is 2.*Upgrade"),
        (with_header(migrations={"9999": ""}), "version 9999.*Upgrade"),
        (with_header(migrations={"1": "another"}), "a different 0001"),
        (with_header(tables={}), "lacks the table"),
    ]:
        with pytest.raises(Refusal, match=complaint):
            await restore(empty_database_url, io.BytesIO(bad), world.clock)
        assert await query(empty_database_url, "SELECT * FROM pg_stat_user_tables") == []
    with pytest.raises(Refusal, match="not empty"):
        await restore(world.database_url, io.BytesIO(data), world.clock)


async def test_an_older_backup_goes_through_the_migrations(
    database_url, empty_database_url, tmp_path, monkeypatch
):
    first, second = tmp_path / "9998_fruit.sql", tmp_path / "9999_ripen.sql"
    first.write_text('CREATE TABLE "Fruit" (id serial PRIMARY KEY, name text)')
    second.write_text('UPDATE "Fruit" SET name = upper(name); ALTER TABLE "Fruit" RENAME TO ripe')
    files = [*migrate.migration_files(), first, second]
    await migrate.migrate(database_url, files[:-1])
    sql = await connect(database_url)
    await sql.execute(
        """INSERT INTO "Fruit" (name) VALUES ('fig'), (repeat('a', 3000000));
        CREATE TABLE notes (id serial); INSERT INTO notes DEFAULT VALUES"""
    )
    await sql.close()
    monkeypatch.setattr(migrate, "migration_files", lambda: files)
    await back_up(database_url, file := io.BytesIO(), Clock())
    done = await restore(empty_database_url, io.BytesIO(file.getvalue()), Clock())
    await query(empty_database_url, "INSERT INTO ripe (name) VALUES ('new')")
    rows = await query(empty_database_url, "SELECT * FROM ripe ORDER BY id")
    assert (rows, done.left_out) == ([(1, "FIG"), (2, "A" * 3000000), (3, "new")], ["notes"])


def test_a_backup_that_fails_leaves_the_last_one_alone(tmp_path, empty_database_url):
    piippu = Piippu(tmp_path, PIIPPU_DATABASE_URL=empty_database_url)
    (last := tmp_path / "last.backup").write_text("whole")
    assert "there already" in piippu.refusal("backup", last)
    assert "nothing to back up" in piippu.refusal("backup", last, "--replace")
    assert (list(tmp_path.iterdir()), last.read_text()) == ([last], "whole")


def test_format_1_stays_readable():
    written = (
        b'piippu backup 1\n{"taken_at":"2026-12-18T02:00:00Z","was_in_use":true,'
        b'"migrations":{"1":"ab"},"tables":{"t":["a","b"],"u":["c"]},"sequences":{"s":7}}\n'
        b"3\n1\tx5\n\n2\ty\n0\n0\n"
    )
    reader = Reader(io.BytesIO(gzip.compress(written)))
    found = {table: b"".join(reader.rows()) for table in reader.header.tables}
    reader.finish()
    assert (found, reader.header.sequences) == ({"t": b"1\tx\n2\ty\n", "u": b""}, {"s": 7})
