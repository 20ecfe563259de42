import gzip
import shutil

import pytest

from engine.clock import Clock
from engine.operations import doctor, gateway_secrets, status
from engine.recovery import spool_note
from engine.server import server
from engine.server.waiting_room import WaitingRoom
from engine.settings import Settings
from tests.command import Piippu
from tests.console.people import Person
from tests.gateways.rig import Rig, until
from tests.operations.copies import backup_of, contents
from tests.ports import free_port
from tests.world import PASSWORD, SECRETS, TOKEN, A


async def put(world, name="steam", **secrets):
    return await world.api("PUT", f"/gateways/{name}/secrets", json=secrets)


async def move_into_database(world):
    await put(world, password=PASSWORD, token=TOKEN)
    for variable in SECRETS:
        del world.environ[variable]
    await world.restart()


async def second_node(world, **environ):
    """It does not tick, so it hears of nothing unless it looks."""
    usual, port = world.environ, free_port()
    world.environ = usual | environ
    node = await world.stack.enter_async_context(world.another_node())
    world.environ = usual
    await world.stack.enter_async_context(server.serving(node, "127.0.0.1", port))
    return node, f"http://127.0.0.1:{port}"


@pytest.mark.slow
async def test_secrets_come_before_the_gateway_and_are_in_no_backup_or_answer(world, tmp_path):
    made = await put(world, "arena", password="hush hush")
    token = made.json()["message_url"].split("/")[-2]
    assert len(token) == 32
    again = await put(world, "arena", password="hush again")
    assert again.json()["message_url"] == made.json()["message_url"]
    gateway = f'\n[gateways.arena]\nkind = "steam"\nurl = "{world.steam_url}"\nlogin = "other"\n'
    (tmp_path / "c.toml").write_text(world.source + gateway)
    Piippu(tmp_path, PIIPPU_DATABASE_URL=world.database_url, **world.environ).run("apply", "c.toml")
    assert (await world.http.get(f"/gateways/arena/{token}/dlr?status=x")).status_code == 200

    person, key = await Person.signed_in(world, "admin"), world.core.settings.key_file
    pages = [await person.get(f"/catalogue/gateways{each}") for each in ("", "/edit?name=arena")]
    assert not any("hush" in each.text for each in (made, again, *pages))
    kept = gzip.decompress(await backup_of(world)).decode() + str(
        await contents(world.database_url)
    )
    for secret in ("hush", token, key.read_text().strip()):
        assert secret not in kept
        assert secret.encode().hex() not in kept
    assert key.stat().st_mode & 0o777 == 0o600
    assert (await world.api("DELETE", "/gateways/arena/secrets")).status_code == 409


async def test_bad_secrets_are_refused_and_the_environment_wins(world):
    for name, secrets in [
        ("new", {}),
        ("new", {"token": TOKEN}),
        ("new one", {"password": "x"}),
        *(("new", {"password": each}) for each in ("", "a\nb", "a\0", "x" * 1025)),
        *(("new", {"password": "x", "token": t}) for t in ("", "a/b", "a,", "ä", "..", "x" * 1025)),
    ]:
        assert (await put(world, name, **secrets)).status_code == 422, secrets
    assert await world.rows("SELECT FROM gateway_secrets") == []
    answer = (await put(world, password="wrong", token="another-long-enough-token")).json()
    assert (answer["password"]["source"], TOKEN in answer["report_url"]) == ("environment", True)
    assert (await world.post("/gateways/steam/check"))["is_sound"]
    page = await (await Person.signed_in(world, "admin")).get("/catalogue/gateways")
    assert "The environment wins" in page.text


async def test_new_secrets_work_at_once_on_another_node(world):
    await move_into_database(world)
    await world.subscribe()
    node, url = await second_node(world)
    await node.catch_up()
    world.steam.setup.password = "changed"
    await put(world, password="changed", token=f"a-brand-new-long-token,{TOKEN}")
    for token, code in (("a-brand-new-long-token", 200), (TOKEN, 200), ("wrong", 403)):
        assert (await world.http.get(f"{url}/gateways/steam/{token}/dlr")).status_code == code
    await world.order()
    await node.catch_up()
    await world.network.run_due()
    assert world.phone().paid_cents == 95


async def test_a_link_logs_in_again_with_a_new_password(world):
    rig = await Rig.open(world, "smpp")
    del world.environ["PIIPPU_GATEWAY_FREE_PASSWORD"]
    await put(world, "free", password="wrong")
    await world.settle()
    await world.post("/messages", gateway="free", to=A, sender="Acme", text="Hello")
    await world.settle()
    assert world.phone().received == []
    await put(world, "free", password=rig.simulator.account.password)

    async def has_arrived():
        await world.wait(1)
        return world.phone().received

    await until(has_arrived)


async def test_a_node_without_the_key_says_so_and_loses_nothing(world, tmp_path):
    await move_into_database(world)
    report = (await world.mo("sää")).headers["X-Pipe-DLRURL"]
    node, url = await second_node(world, PIIPPU_DATA_DIR=str(tmp_path))
    await node.catch_up()
    findings = [each async for each in doctor.examine_node(node.core) if each.subject == "secrets"]
    assert [(each.level, "key is missing or wrong" in each.text) for each in findings] == [
        ("FAULT", True)
    ]
    person = await Person.signed_in(world, "admin")
    assert "Another node cannot read the stored" in (await person.get("")).text
    assert "key is missing or wrong" in (await status.status(node.core)).key_trouble

    await world.report(report.replace(world.url, url))
    assert await world.money() == {"gross": 200}
    text = f"{url}/gateways/steam/{TOKEN}/mo?msisdn={A}&to=16233&msg=OHJE&dlrid=x"
    assert (await world.http.get(text)).status_code == 503  # so the gateway tries again

    entered = await gateway_secrets.put(node.core, "steam", gateway_secrets.NewSecrets("other"))
    assert "a new one was made" in entered.warning
    assert (await world.post("/gateways/steam/check"))["is_sound"]  # under the first key
    assert "This node cannot read the stored" in (await person.get("")).text

    await put(world, password=PASSWORD)
    shutil.copy(world.core.settings.key_file, tmp_path)
    await node.catch_up()
    assert (await world.http.get(text)).status_code == 200
    assert (await world.get("/checks"))["machines_without_key"] == []


async def test_a_key_from_the_environment_can_be_rotated_and_a_row_cannot_be_moved(world):
    old, new = "o" * 32, "n" * 32
    for keys in (old, f"{new},{old}"):
        world.environ["PIIPPU_SECRET_KEY"] = keys
        await world.restart()
        urls = (await put(world, "arena", password="hush")).json()["message_url"]
    world.environ["PIIPPU_SECRET_KEY"] = new
    await world.restart()
    assert (await world.get("/gateways/arena/secrets"))["message_url"] == urls
    assert not world.core.settings.key_file.exists()
    await world.rows("UPDATE gateway_secrets SET gateway = 'thief'")
    assert (await world.get("/gateways/thief/secrets"))["password"]["source"] == "locked"
    with pytest.raises(Exception, match="at least 32"):
        Settings({"PIIPPU_SECRET_KEY": "short"})


async def test_a_node_that_starts_in_an_outage_knows_a_stored_token(world):
    await move_into_database(world)
    world.environ["PIIPPU_DATABASE_URL"] = world.database_url
    await world.restart()
    await world.settle()
    settings, port = Settings(world.environ), free_port()
    room = WaitingRoom(settings, Clock(), spool_note.read(settings))
    async with server.serving_app(room, "127.0.0.1", port):
        for token, count in (("wrong", 0), (TOKEN, 1)):
            await world.http.get(f"http://127.0.0.1:{port}/gateways/steam/{token}/dlr?status=x")
            assert len(list(world.spool_dir.rglob("reports-*"))) == count
