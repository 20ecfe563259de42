import json

import pytest

from tests.command import Piippu, eventually
from tests.gateways.rig import NUMBER, services
from tests.ports import free_port
from tests.world import edited


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "scheme"), [("zoner", "http"), ("smpp", "smpp")])
def test_a_free_gateway_is_checked_and_rehearsed(tmp_path, database_url, kind, scheme):
    piippu = Piippu(tmp_path, PIIPPU_DATABASE_URL=database_url)
    port, controls = (free_port() for _ in range(2))
    gateway = {"kind": kind, "url": f"{scheme}://127.0.0.1:{port}", "login": "acme"}
    gateway |= {"poll_seconds": 1} if kind == "zoner" else {}
    source = 'country = "EE"\ntimezone = "Europe/Tallinn"'
    (tmp_path / "c.toml").write_text(edited(source, {"gateways.free": gateway, **services("free")}))
    assert "set PIIPPU_GATEWAY_FREE_PASSWORD (or" in piippu.refusal("apply", "c.toml")
    piippu.environ["PIIPPU_GATEWAY_FREE_PASSWORD"] = "secret"
    piippu.run("apply", "c.toml")
    assert "free does not work" in piippu.refusal("gateway", "check", "free")
    with piippu.started("sandbox", "serve", "free", "--controls", controls) as simulator:
        url = eventually(lambda: simulator.output().partition("--url ")[2].strip())
        assert "accepts the login" in piippu.run("gateway", "check", "free")
        with piippu.serving():
            piippu.run("sandbox", "text", "--url", url, "+37251234567", NUMBER, "echo tere")
            phone = ("sandbox", "phone", "--url", url, "+37251234567")
            assert eventually(lambda: "Heard tere" in piippu.run(*phone))
    assert json.loads(piippu.run("gateway", "unread", "free")) == []
