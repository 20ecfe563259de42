import json
import os
import re
import signal
from datetime import UTC, datetime, timedelta

import pytest

from tests.command import CATALOGUE_FILE, ROOT, Piippu, eventually, get
from tests.ports import free_port
from tests.world import CATALOGUE, PASSWORD, TOKEN, A

PURCHASE = f"/gateways/steam/{TOKEN}/mo?msisdn={A}&to=16233&msg=S%C4%C4&dlrid=1"


@pytest.fixture
def piippu(tmp_path, database_url):
    return Piippu(tmp_path, PIIPPU_DATABASE_URL=database_url)


def totals(piippu):
    today = datetime.now(UTC).date()
    days = ("--from", today - timedelta(1), "--to", today + timedelta(1))
    return json.loads(piippu.run("report", *days, "--format", "json"))["totals"]


@pytest.mark.slow
def test_from_an_empty_database_to_a_report(tmp_path, empty_database_url):
    piippu = Piippu(tmp_path, PIIPPU_DATABASE_URL=empty_database_url)
    with piippu.serving("--workers", 2) as node:
        assert "+ keywords.weather" in piippu.run("apply", CATALOGUE_FILE, "--dry-run")
        assert get(node.url + PURCHASE).status_code == 403
        assert "Revision 1 is in force" in piippu.run("apply", CATALOGUE_FILE)
        answer = eventually(lambda: (a := get(node.url + PURCHASE)).is_success and a)
        get(f"{answer.headers['X-Pipe-DLRURL']}&msisdn={A}&status=DELIVERED")
        [token] = piippu.run("token", "create", "desk", "--role", "support").splitlines()
        metrics = get(f"{node.url}/metrics", headers={"Authorization": f"Bearer {token}"})
        assert 'piippu_delivery_reports_total{gateway="steam",status="delivered"} 1' in metrics.text
    assert node.returncode == 0
    assert not re.search(f"{A}|{TOKEN}|{PASSWORD}", node.output())
    assert all("event" in json.loads(line) for line in node.output().splitlines())
    assert totals(piippu)["gross_cents"] == 200
    assert piippu.run("export") == CATALOGUE
    assert piippu.run("verify").count("holds") == 5
    assert "Gateway steam: not paused" in piippu.run("status")


@pytest.mark.slow
def test_a_users_mistake_gets_a_plain_message(piippu):
    assert "No catalogue" in piippu.refusal("export")
    assert "nowhere.toml: No such file" in piippu.refusal("apply", "nowhere.toml")
    assert "like 2026-12-31" in piippu.refusal("report", "--from", "1.12.", "--to", "2026-12-01")
    piippu.run("apply", ROOT / "docs" / "catalogue.toml")
    del piippu.environ["PIIPPU_GATEWAY_STEAM_TOKEN"]
    assert "PIIPPU_GATEWAY_STEAM_TOKEN" in piippu.refusal("serve", "--port", 0)
    piippu.environ["PIIPPU_DATABASE_URL"] = "postgresql://me:hush@127.0.0.1:1/x"
    assert "cannot be reached" in piippu.refusal("verify")


@pytest.mark.slow
def test_a_service_can_be_rehearsed_on_the_simulator(piippu):
    port = free_port()
    url = ("--url", f"http://127.0.0.1:{port}")
    (piippu.folder / "mine.toml").write_text(CATALOGUE.replace(":9001", f":{port}"))
    piippu.run("apply", "mine.toml")
    with piippu.serving() as node:
        assert "in use" in piippu.refusal("serve", "--port", node.port)
        piippu.environ["PIIPPU_PUBLIC_URL"] = node.url
        with piippu.started("sandbox", "serve") as simulator:
            eventually(lambda: "Simulating" in simulator.output())
            assert "repeat 1" in piippu.run("sandbox", "fault", *url, "repeat")
            shown = piippu.run("sandbox", "text", *url, "040 111 1111", "16233", "sää", "Ii")
            assert "Sää Ii: aurinkoista, +18 astetta.  [2,00 €]" in shown
            eventually(lambda: totals(piippu)["gross_cents"] == 200)


@pytest.mark.slow
def test_the_embedded_database_is_private_and_survives_kill_9(tmp_path):
    piippu = Piippu(tmp_path)
    pid_file = tmp_path / "data/postgres/data/postmaster.pid"
    tmp_path.chmod(0o750)
    piippu.run("apply", CATALOGUE_FILE)
    assert not pid_file.exists()
    with piippu.serving() as node:
        first = get(node.url + PURCHASE)
        pid, _, _, _, sockets, addresses, *_ = pid_file.read_text().split("\n")
        modes = [os.stat(p).st_mode & 0o777 for p in (tmp_path, pid_file.parents[1], sockets)]  # noqa: PTH116
        assert (modes, addresses) == ([0o750, 0o700, 0o700], "")
        os.kill(int(pid), signal.SIGKILL)
        eventually(lambda: "restarting_embedded_database" in node.output())
        eventually(lambda: get(node.url + PURCHASE).is_success)
        os.kill(int(pid_file.read_text().split()[0]), signal.SIGKILL)
        node.kill()
    eventually(lambda: not piippu.attempt("verify").returncode)
    with piippu.serving(port=node.port) as node:
        again = get(node.url + PURCHASE)
    assert again.headers["X-Pipe-DLRURL"] == first.headers["X-Pipe-DLRURL"]
    assert not pid_file.exists()
    assert totals(piippu)["pending_cents"] == 200
