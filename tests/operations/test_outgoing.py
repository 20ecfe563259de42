"""Calls through a proxy, and to servers with a private authority."""

import asyncio
import base64
import ssl

import certifi
import pytest
import trustme
from structlog.testing import capture_logs

from engine.clock import Clock
from engine.errors import Refusal
from engine.gateways.http import HttpLine, NoAnswer
from engine.operations import doctor
from engine.partners.caller import Caller, Failure
from engine.runtime import outgoing
from engine.sandbox.http import Response, accepting, listening
from engine.settings import Settings
from tests.gateways.rig import KINDS, LINKS, Rig

LOGIN = b"Proxy-Authorization: Basic " + base64.b64encode(b"me:hush/up")


class Proxy:
    """It tunnels HTTPS and forwards HTTP, unless it has a `refusal` to answer with."""

    def __init__(self):
        self.asked, self.refusal = [], None

    async def attend(self, reader, writer):
        head = await reader.readuntil(b"\r\n\r\n")
        method, target, _ = head.split(b" ", 2)
        self.asked.append(f"{method.decode()} {target.decode()}")
        if self.refusal is not None or LOGIN not in head:
            writer.write(answer(407) if self.refusal is None else self.refusal)
            return
        address = target.removeprefix(b"http://").partition(b"/")[0]
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", address.split(b":")[1])
        if method == b"CONNECT":
            writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        else:
            head = head.replace(b"http://" + address, b"", 1)
            far_writer.write(head)
        await asyncio.gather(_pipe(reader, far_writer, address), _pipe(far_reader, writer))


async def _pipe(reader, writer, address=None):
    try:
        while data := await reader.read(65536):
            if writer.is_closing():
                break
            writer.write(data.replace(b" http://%s/" % address, b" /", 1) if address else data)
    finally:
        writer.close()


def answer(status):
    return b"HTTP/1.1 %d No\r\nContent-Length: 0\r\n\r\n" % status


def certified(*, is_trusted=True):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    if is_trusted:
        authority.configure_trust(outgoing.tls())
    return context


@pytest.fixture
async def proxy(world):
    proxy = Proxy()
    proxy.port = await world.stack.enter_async_context(accepting(proxy.attend))
    world.environ["PIIPPU_PROXY"] = f"http://me:hush%2Fup@127.0.0.1:{proxy.port}"
    await world.restart()
    return proxy


async def steam_over_tls(world, context):
    url = await world.stack.enter_async_context(listening(world._as_steam, tls=context))
    await world.apply({"gateways.steam.url": url})


async def test_a_push_that_the_proxy_turned_away_is_sent_later_and_charged_once(world, proxy):
    await steam_over_tls(world, certified())
    await world.subscribe()
    proxy.refusal = answer(502)
    push = await world.push()
    assert (await world.states(push), world.requests) == ({"queued": 1}, [])
    assert "the proxy refused to connect: 502" in str(await world.get("/status"))
    proxy.refusal = None
    await world.wait(60)
    assert (await world.money(), len(world.requests)) == ({"gross": 95}, 1)
    assert {each.split()[0] for each in proxy.asked} == {"CONNECT"}


async def test_only_a_call_that_certainly_went_no_further_counts_as_not_sent(world, proxy):
    async def may_have_left(refusal):
        gateway = world.core.revision.catalogue.gateways["steam"]
        line, proxy.refusal = HttpLine(gateway, "", settings=world.core.settings), refusal
        found = await line.post("/", "text/plain", b"")
        await line.close()
        return found.may_have_left

    # With no tunnel, a 502 or a cut may come after the gateway has had the request.
    refusals = [answer(403), answer(407), answer(502), b""]
    assert [await may_have_left(each) for each in refusals] == [False, False, True, True]
    await steam_over_tls(world, certified())
    assert not any([await may_have_left(each) for each in [*refusals, b"nonsense\r\n\r\n"]])
    world.script = [Response(502)]
    assert await may_have_left(None)


async def test_certificates_that_fail_in_a_tunnel_do_not_block_later_calls(world, proxy):
    await steam_over_tls(world, certified(is_trusted=False))
    gateway = world.core.revision.catalogue.gateways["steam"]
    line = HttpLine(gateway, "", settings=world.core.settings)
    for _ in range(gateway.connections + 4):
        found = await line.get("/")
        assert isinstance(found, NoAnswer)
        assert (found.may_have_left, "CERTIFICATE_VERIFY_FAILED" in found.detail) == (False, True)
    await line.close()


async def test_partners_the_doctor_and_every_gateway_over_http_use_the_proxy(world, proxy):
    kinds = [kind for kind in KINDS if kind not in LINKS]
    rigs = [await Rig.open(world, kind, f"g{n}", receives=False) for n, kind in enumerate(kinds)]
    found = [
        each async for each in doctor.examine(world.database_url, world.core.settings, Clock())
    ]
    assert [each for each in found if each.level != "ok"] == []
    world.network.violations.clear()  # a check sends an order that is incomplete on purpose
    assert f"through http://127.0.0.1:{proxy.port}. SMPP" in str(found)

    partner, _ = await world.partner(Response(200))
    caller = Caller(world.core)
    assert (await caller.post(f"{partner}/", "id", b"{}", 30)).status == 200
    for url in (world.url, world.steam_url, partner, *(rig.url for rig in rigs)):
        assert any(f"{url}/" in each for each in proxy.asked), url
    proxy.refusal = answer(403)
    with pytest.raises(Failure, match="the proxy refused to connect: 403"):
        await caller.post("https://127.0.0.1:1", "id", b"{}", 30)
    await caller.close()


async def test_the_proxy_itself_may_speak_tls(world):
    await steam_over_tls(world, context := certified())
    async with accepting((proxy := Proxy()).attend, tls=context) as port:
        settings = Settings({"PIIPPU_PROXY": f"https://me:hush%2Fup@127.0.0.1:{port}"})
        line = HttpLine(world.core.revision.catalogue.gateways["steam"], "", settings=settings)
        world.script = [Response(200), Response(204)]
        assert [(await line.get("/")).status for _ in range(2)] == [200, 204]
        assert len(proxy.asked) == 1  # the tunnel is kept
        await line.close()


@pytest.mark.parametrize(
    ("listed", "url", "is_direct"),
    [
        ("", "http://127.0.0.1", False),
        ("*", "https://a.test", True),
        ("b.test, A.test", "https://sms.a.test/x", True),
        ("*.a.test", "https://sms.a.test", True),
        ("a.test", "https://nota.test", False),
        ("a.test:443", "https://a.test", True),
        ("a.test:443", "http://a.test", False),
        ("10.0.0.0/8", "http://10.1.2.3:81", True),
        ("::1", "http://[::1]:81", True),
        ("[::1]:81", "http://[::1]:81", True),
    ],
)
def test_listed_hosts_are_called_directly(listed, url, is_direct):
    settings = Settings({"PIIPPU_PROXY": "proxy.test:3128", "PIIPPU_NO_PROXY": listed})
    assert outgoing.proxy_for(url, settings) == (None if is_direct else "http://proxy.test:3128")


@pytest.mark.parametrize(
    "proxy",
    ["socks5://me:hush@a:1", "http://me:hush/up@a:1", "http://me:hush@a:x", "http://a/hush.pac"],
)
def test_a_proxy_that_cannot_be_used_is_refused_without_its_password(proxy):
    with pytest.raises(Refusal, match=r"^PIIPPU_PROXY must be") as refused:
        Settings({"PIIPPU_PROXY": proxy})
    assert "hush" not in str(refused.value)


async def test_the_usual_variables_are_said_to_be_unused(world):
    settings = Settings(world.environ | {"https_proxy": "http://me:hush@127.0.0.1:1"})
    with capture_logs() as logs:
        outgoing.check_at_start(settings)
    found = [each async for each in doctor.examine(world.database_url, settings, Clock())]
    [note] = [each.text for each in found if each.level != "ok"]
    assert note.startswith("Piippu does not use https_proxy")
    assert [(each["event"], each["advice"]) for each in logs] == [("proxy_not_used", note)]


def test_a_private_authority_is_added_to_the_public_ones(tmp_path, monkeypatch):
    public = ssl.create_default_context(cafile=certifi.where()).cert_store_stats()["x509_ca"]
    trustme.CA().cert_pem.write_to_path(file := tmp_path / "ours.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(file))
    assert outgoing.new_tls().cert_store_stats()["x509_ca"] == public + 1
    file.write_text("no certificate")
    for wrong in (file, tmp_path, tmp_path / "gone"):
        monkeypatch.setenv("SSL_CERT_FILE", str(wrong))
        with pytest.raises(Refusal, match=r"^SSL_CERT_FILE must name"):
            outgoing.add_own_authorities(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
