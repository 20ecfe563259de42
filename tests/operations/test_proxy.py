"""The shipped Caddyfile, in a real Caddy."""

import asyncio
import ssl
import subprocess

import httpx
import pytest
import trustme

from tests.command import ROOT, program
from tests.ports import free_port
from tests.world import TOKEN, A


@pytest.fixture
async def proxy(world, tmp_path):
    caddy = program("caddy")
    authority, port, log = trustme.CA(), free_port(), tmp_path / "log"
    authority.configure_trust(context := ssl.create_default_context())
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    shipped = (ROOT / "deploy" / "Caddyfile").read_text()
    (tmp_path / "Caddyfile").write_text(shipped.replace("\ttls ", "\tbind 127.0.0.1\n\ttls "))
    environ = {
        "HOME": str(tmp_path),
        "PIIPPU_SITE": f":{port}",
        "PIIPPU_TLS": "pem pem",
        "PIIPPU_UPSTREAM": f"127.0.0.1:{world.port}",
        "PIIPPU_RESTART_WAIT": "1s",
    }
    vendor = httpx.AsyncHTTPTransport(verify=context, local_address="127.0.0.9", retries=6)
    with log.open("wb") as output:
        process = subprocess.Popen(
            [caddy, "run"], cwd=tmp_path, env=environ, stdout=output, stderr=output
        )
    try:
        base = f"https://127.0.0.1:{port}/gateways/steam/{TOKEN}"
        async with httpx.AsyncClient(base_url=base, transport=vendor, trust_env=False) as http:
            yield http, log
    finally:
        process.kill()
        process.wait()


async def test_the_proxy_passes_the_callers_address_and_logs_no_token(world, proxy):
    http, log = proxy
    purchase = f"/mo?msisdn={A}&to=16233&msg=S%C4%C4"
    world.environ["PIIPPU_TRUSTED_PROXIES"] = "127.0.0.1"
    await world.restart()
    assert (await http.get(purchase, headers={"X-Forwarded-For": "127.0.0.1"})).status_code == 403
    await world.apply({"gateways.steam.allow_from": ["127.0.0.9/32"]})
    assert (await http.get(purchase)).headers["X-Pipe-Charge"] == "200"

    await world._running.aclose()
    assert (await http.get(purchase)).status_code == 502
    waiting = asyncio.create_task(http.get(purchase))
    await asyncio.wait([waiting], timeout=0.1)
    await world.restart()
    assert (await waiting).status_code == 200
    assert '"status":502' in (logged := log.read_text())
    assert (TOKEN in logged, A in logged) == (False, False)
