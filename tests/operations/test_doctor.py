from datetime import UTC, datetime, timedelta

from engine.clock import Clock, ManualClock
from engine.database.migrate import applied, migrate, migration_files
from engine.database.pool import connect
from engine.operations import doctor, hold
from engine.settings import Settings
from tests.command import Piippu
from tests.operations.copies import backup_of, switch_to_copy


async def troubles(url, environ, clock=None):
    found = [each async for each in doctor.examine(url, Settings(environ), clock or Clock())]
    return "\n".join(
        f"{each.level} {each.subject}: {each.text}" for each in found if each.level != "ok"
    )


async def test_each_trouble_is_named(empty_database_url, world):
    async def with_changed(clock=None, **changes):
        environ = world.environ | {f"PIIPPU_{name}": value for name, value in changes.items()}
        return await troubles(world.database_url, environ, clock)

    assert await with_changed() == ""
    for seconds, way in ((-60, "behind"), (60, "ahead of")):
        wrong = ManualClock(datetime.now(UTC) + timedelta(seconds=seconds))
        assert f"s {way} the database's" in await with_changed(wrong)
    for changes, wanted in [
        ({"GATEWAY_STEAM_PASSWORD": ""}, "FAULT secrets: A secret is missing"),
        ({"GATEWAY_STEAM_PASSWORD": "wrong"}, "FAULT gateway steam"),
        ({"GATEWAY_STEAM_TOKEN": "short"}, "note secrets: PIIPPU_GATEWAY_STEAM_TOKEN"),
        ({"CONTENT_SECRET": "?"}, "FAULT secrets: PIIPPU_CONTENT_SECRET"),
        ({"PUBLIC_URL": ""}, "note public URL"),
        ({"PUBLIC_URL": f"{world.url}/wrong"}, "answers 404"),
        ({"PUBLIC_URL": world.url.replace("http", "https")}, "cannot be reached"),
    ]:
        assert wanted in await with_changed(**changes)
    await hold.pause(world.core, "by hand")
    assert "note sending" in await with_changed()

    original = world.database_url
    await switch_to_copy(world, await backup_of(world), empty_database_url)
    assert "on another database" in await troubles(original, world.environ)


async def test_the_doctor_migrates_nothing(empty_database_url, tmp_path):
    assert "no Piippu in it" in await troubles(empty_database_url, {})
    await migrate(empty_database_url, migration_files()[:1])
    done = Piippu(tmp_path, PIIPPU_DATABASE_URL=empty_database_url).attempt("doctor")
    assert done.returncode == 1
    assert "FAULT  database: This release has yet to apply 0002" in done.stdout
    sql = await connect(empty_database_url)
    assert list(await applied(sql)) == [1]
    await sql.close()
    assert "cannot be reached" in await troubles(f"postgresql:///none?host={tmp_path}", {})
