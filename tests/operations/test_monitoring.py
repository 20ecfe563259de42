import asyncio
import json
import os
import re
import signal
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from engine.clock import Clock
from engine.core import Core
from engine.operations import hold
from engine.sandbox.http import Response
from engine.services import revisions
from engine.settings import Settings
from engine.staff import access
from tests.command import ROOT, Piippu, eventually, get, program
from tests.world import CATALOGUE, SECRETS, TOKEN, A, B

MONITORING = ROOT / "deploy" / "monitoring"
PURCHASES = 'piippu_incoming_messages_total{gateway="steam",outcome="keyword"}'


def values(text):
    lines = (line.rpartition(" ") for line in text.splitlines() if not line.startswith("#"))
    return {name: float(value) for name, _, value in lines}


async def scrape(world):
    answer = await world.http.get("/metrics", headers={"Authorization": f"Bearer {world.token}"})
    return answer.text


def queries():
    """Each with the labels that its summary or legend shows."""
    for rule in yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"][0]["rules"]:
        yield rule["expr"], re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])
    for panel in json.loads((MONITORING / "dashboard.json").read_text())["panels"]:
        for target in panel["targets"]:
            yield target["expr"], re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))


def unknown_in(query, shown, exported):
    """What it names that no sample has: metrics, labels and their values."""
    query, _, condition = query.partition(" and on () ")
    if condition:
        yield from unknown_in(condition, [], exported)
    grouping = r"\bby \(([^)]*)\)"
    wanted = {*shown, *re.findall(r"\w+", " ".join(re.findall(grouping, query)))}
    bare = re.sub(rf"{grouping}|\[.*?\]|\b(sum|max|and|unless)\b|\w+\(", " ", query)
    for name, matchers in re.findall(r"\b([a-z]\w*)(?:{(.*?)})?", bare):
        samples = [labels for each, labels in exported if each == name]
        if not samples:
            yield name
        yield from (label for label in wanted if not all(label in each for each in samples))
        for label, listed in re.findall(r'(\w+)[=!~]+"(.*?)"', matchers):
            yield from set(listed.split("|")) - {each.get(label) for each in samples}


async def test_rules_and_dashboard_use_only_what_a_node_exports(world):
    world.steam.setup.credits = 500
    await world.subscribe()
    await world.push()
    scraped = {"job": "piippu", "instance": "a"}
    exported = [("up", scraped)] + [
        (sample.name, sample.labels | scraped)
        for family in text_string_to_metric_families(await scrape(world))
        for sample in family.samples
    ]
    assert [name for each in queries() for name in unknown_in(*each, exported)] == []
    wrong = 'sum by (colour) (rate(piippu_open_flags{kind="odd"}[5m])) / piippu_nothing'
    assert set(unknown_in(wrong, ["size"], exported)) == {"colour", "size", "odd", "piippu_nothing"}


def test_each_alert_fires_and_keeps_quiet():
    program("promtool")
    cases = Path(__file__).with_name("alerts.yml")
    subprocess.run(["promtool", "test", "rules", cases], check=True)
    alerts = re.findall(r"alert: (\w+)", (MONITORING / "alerts.yml").read_text())
    assert set(alerts) == set(re.findall(r"alertname: (\w+)", cases.read_text()))


async def test_the_gauges_tell_what_the_database_holds(world):
    async def gauges():
        families = text_string_to_metric_families(await scrape(world))
        return {
            " ".join([sample.name.removeprefix("piippu_"), *sample.labels.values()]): sample.value
            for family in families
            if family.type == "gauge" and re.fullmatch(r"piippu_\w+(?<!_created)", family.name)
            for sample in family.samples
            if sample.value
        }

    assert await gauges() == {"database_up": 1}
    world.steam.setup.credits = 500
    await world.subscribe(A, B)
    await world.push()
    await world.mo("sää", to="19999")
    world.script = [Response(500)]
    await world.push()
    await hold.pause(world.core, "by hand")
    await world.push()
    assert await gauges() == {
        "database_up": 1,
        "queued_messages": 2,
        "due_messages": 2,
        "in_doubt_messages": 2,
        "sending_held": 1,
        "gateway_pauses steam": 1,
        "gateway_credits steam": 498,
        "open_flags unknown_shortcode": 1,
    }
    await world.apply({"channels.horoscope.quiet_hours": "11:00-13:00"})
    assert "due_messages" not in await gauges()


async def set_up(url):
    async with Core.open(url, Settings(SECRETS), Clock()) as core:
        await revisions.apply(core, revisions.check(CATALOGUE.encode(), core.settings))
        return await access.create_token(core, "prometheus", access.Role.SUPPORT)


@pytest.mark.slow
def test_workers_add_up_also_after_one_dies_and_without_the_database(
    tmp_path, server, database_url
):
    piippu = Piippu(tmp_path, PIIPPU_DATABASE_URL=database_url)
    token, bought = asyncio.run(set_up(database_url)), []

    def metrics(secret=token):
        return get(f"{node.url}/metrics", headers={"Authorization": f"Bearer {secret}"})

    def workers():
        children = Path(f"/proc/{node.pid}/task/{node.pid}/children").read_text().split()
        return [pid for pid in children if "spawn_main" in Path(f"/proc/{pid}/cmdline").read_text()]

    def buy_until_counted_by(pids):
        def buy():
            query = f"msisdn=35845{len(bought):07}&to=16233&msg=SAA"
            bought.append(get(f"{node.url}/gateways/steam/{TOKEN}/mo?{query}").status_code)
            files = [file for pid in pids for file in tmp_path.glob(f"*/counter_{pid}.db")]
            return sum(b"incoming" in file.read_bytes() for file in files) == len(pids)

        eventually(buy)

    piippu.environ["TMPDIR"] = str(tmp_path)
    with piippu.serving("--workers", 2) as node:
        buy_until_counted_by(first := workers())
        assert {values(metrics().text)[PURCHASES] for _ in range(4)} == {len(bought)}
        os.kill(int(first[0]), signal.SIGKILL)
        eventually(lambda: len(set(workers()) - set(first)) == 1)
        buy_until_counted_by(workers())

        # The new worker has never seen the token.
        name = urlsplit(database_url).path[1:]
        server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        server.execute(
            f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"
        )
        for found in [values(metrics().text) for _ in range(10)]:
            assert (found["piippu_database_up"], found[PURCHASES]) == (0, len(bought))
            assert "piippu_queued_messages" not in found
        assert metrics("another").status_code == 503
        server.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
        assert values(metrics().text)["piippu_database_up"] == 1
    assert set(bought) == {200}
