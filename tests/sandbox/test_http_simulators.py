"""The free gateways' simulators, driven over a socket by requests that no adapter made."""

import asyncio
import smtplib
from contextlib import asynccontextmanager
from datetime import UTC, date, datetime
from urllib.parse import urlsplit

import httpx
import pytest
from defusedxml.ElementTree import fromstring

from engine.clock import ManualClock
from engine.sandbox.cellsynt import CellsyntSimulator
from engine.sandbox.http import Response, listening
from engine.sandbox.network import Faults, Network
from engine.sandbox.simulator import Account
from engine.sandbox.telia.rest import TeliaRestSimulator
from engine.sandbox.telia.soap import TeliaSoapSimulator
from engine.sandbox.zoner import ZonerSimulator

FINE, CLOSED, SILENT, REFUSED, OFF = "358401234567", *(f"35840999000{n}" for n in (2, 3, 4, 5))
PHP = "/sms.php?username=me&password=secret"
DAY_SECONDS = 86400
ENVELOPE = """<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/"><e:Header><Security
xmlns="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd">
<UsernameToken><Username>me</Username><Password>secret</Password></UsernameToken></Security>
</e:Header><e:Body><{0} xmlns="http://www.csapi.org/schema/parlayx/sms/send/v2_0/local">{1}</{0}>
</e:Body></e:Envelope>"""


@pytest.fixture
def network():
    return Network(ManualClock(datetime(2025, 3, 4, 10, 20, 30, tzinfo=UTC)), seed=1)


@asynccontextmanager
async def running(kind, network):
    simulator = kind(Account("me", "secret", ("123",)), network)
    async with (
        simulator.serving() as url,
        httpx.AsyncClient(base_url=url, auth=("me", "secret"), trust_env=False) as http,
    ):
        yield simulator, http


async def wait(network, seconds):
    network.clock.advance(seconds)
    await network.run_due()


@pytest.mark.parametrize(
    ("query", "answer"),
    [
        ("&password=wrong", "Invalid username or password"),
        ("&text=a", "Parameter destination must be set"),
        (f"&text=a&destination=00{FINE},00{REFUSED}", "Invalid value for parameter destination"),
        (f"&text={'a' * 161}&destination=00{FINE}", "Parameter text is longer"),
        (f"&text=%E4&charset=UTF-8&destination=00{FINE}", "Invalid value for parameter text"),
        (f"&type=binary&udh=AA&data={'00' * 140}&destination=00{FINE}", "Parameters udh and data"),
        (f"&text=a&destination=00{FINE},00{OFF}", "Out of credits"),
    ],
)
async def test_cellsynt_sends_nothing_with_an_error(network, query, answer):
    async with running(CellsyntSimulator, network) as (cellsynt, http):
        cellsynt.account.credits = 1
        assert (await http.get(PHP + query)).text.startswith(f"Error: {answer}")
    assert not network.handsets[FINE].log


async def test_cellsynt_reports_each_part_and_retries_an_incoming_message(network):
    heard, statuses = [], [200, 200, 500, 200]

    async def customer(request):
        heard.append(request.query.decode())
        return Response(statuses.pop(0))

    async with running(CellsyntSimulator, network) as (cellsynt, http), listening(customer) as url:
        cellsynt.account.report_url = cellsynt.account.message_url = url
        form = {"destination": f"00{FINE}", "text": "€" * 81, "charset": "UTF-8", "allowconcat": 2}
        ids = (await http.post(PHP, data=form)).text.removeprefix("OK: ").split(",")
        sms = cellsynt.text(FINE, "123", "hyvä")
        await network.run_due()
        assert not sms.is_reported
        await wait(network, 60)
    reports = [f"trackingid={one}&status=delivered&destination=00{FINE}" for one in ids]
    assert heard == reports + [f"originator=00{FINE}&destination=123&text=hyv%E4"] * 2
    assert sms.is_reported
    assert network.handsets[FINE].received == ["€" * 81]


async def test_zoner_tells_a_status_only_where_it_was_asked_for(network):
    async with running(ZonerSimulator, network) as (_, http):
        send = f"{PHP}&numberfrom=Shop&message=5%A4&numberto="
        orders = (FINE, *(f"{number}&dr=1" for number in (FINE, CLOSED, OFF, SILENT)))
        ids = [(await http.get(send + order)).text.removeprefix("OK ") for order in orders]

        async def statuses():
            return [(await http.get(f"{PHP}&id={one}")).text.split(":")[1] for one in ids]

        assert await statuses() == ["", "1", "3", "2", ""]
        await wait(network, DAY_SECONDS)
        assert await statuses() == ["", "1", "3", "5", "11"]
    assert network.handsets[FINE].received == ["5€", "5€"]


async def test_zoner_refuses_under_http_200(network):
    async with running(ZonerSimulator, network) as (zoner, http):
        send = f"{PHP}&numberfrom=Shop&numberto={FINE}&message="
        assert (await http.get(send + "%A4" * 230)).text == "ERR -25"
        zoner.account.credits = 1
        assert (await http.get(PHP)).text == "1"
        assert (await http.get(send + "a" * 161)).text.startswith("Krediitit loppu, Tilaa lisää")
        zoner.credits_expired_on = date(2025, 3, 1)
        assert (await http.get(PHP)).text == "Krediitit vanhentuneet: 1.3.2025"
        network.faults = Faults(fail=1)
        assert (await http.get(send + "a")).raise_for_status().text == "ERR -20"


async def test_zoner_hands_over_unread_messages_once_and_in_parts(network):
    async with running(ZonerSimulator, network) as (zoner, http):
        zoner.text(FINE, "123", "ä" * 161)
        zoner.text(FINE, "123", "ж")
        inbox = f"{PHP}&incoming=123"
        first, again, listed = [(await http.get(inbox + x)).text for x in ("", "", "&id=list")]
    rows = [line.split(":") for line in first.split("\n")]
    assert [(row[3], *row[5:]) for row in rows] == [
        ("1", "0003010201", "ä" * 153),
        ("1", "0003010202", "ä" * 8),
        ("4", "", "0436"),
    ]
    assert (again, listed) == ("", first)


async def test_zoner_takes_every_line_before_a_mails_text_as_a_field(network):
    mail = (
        "Content-Type: text/plain; charset=UTF-8\r\n\r\nusername:me\r\npassword:secret\r\n"
        f"numberto:{OFF}\r\nnumberfrom:Shop\r\nnumberto:{FINE}\r\nreply: me@example.org\r\n"
        f"text:Hyvä\r\n.numberto:{OFF}\r\n"
    ).encode()

    def post(port):
        with smtplib.SMTP("127.0.0.1", port, "localhost", timeout=5) as smtp:
            smtp.sendmail("me@example.org", "smtp@example.org", mail)

    zoner = ZonerSimulator(Account("me", "secret"), network)
    async with zoner.serving_mail() as url:
        await asyncio.to_thread(post, urlsplit(url).port)
    [sms] = network.handsets[FINE].log
    assert (sms.text, zoner.mails) == (f"Hyvä\n.numberto:{OFF}", [mail])
    assert zoner.replies == [("me@example.org", f"OK {sms.id}")]
    assert network.violations == ["Zoner: a mail gives a field twice"]


def batch(*numbers, text="a"):
    message = {"from": "123", "message": text, "requestReport": True}
    return {"messages": [message | {"to": number} for number in numbers]}


async def test_telia_rest_cancels_a_waiting_part_and_reports_once(network):
    async with running(TeliaRestSimulator, network) as (_, http):
        sent = (await http.post("/sms", json=batch(OFF, REFUSED, text="õ" * 71))).json()
        assert sent["unacceptableMessages"][0]["errorMessage"] == "Recipient number is not allowed"
        one, two = (part["opMessageUid"] for part in sent["acceptedMessages"][0]["parts"])
        cancelled = (await http.post("/cancel", json={"opMessageUids": [one, "0"]})).json()
        assert cancelled["cancelledMessagesCount"] == 1
        await wait(network, 7 * DAY_SECONDS)
        answers = [await http.get(path) for path in (f"/report?smsIds={two}", *["/reports"] * 2)]
    reports = [answer.json()["reports"] for answer in answers]
    statuses = [[report["deliveryStatus"] for report in some] for some in reports]
    assert statuses == [["ENROUTE", "EXPIRED"], ["ENROUTE", "DELETED"], []]
    assert reports[0][0]["originTimestamp"] == "250304122030"


async def test_telia_rest_refuses_a_request_whole(network):
    async with running(TeliaRestSimulator, network) as (_, http):
        assert (await http.get("/reports", auth=("me", "wrong"))).status_code == 401
        assert (await http.post("/sms", json={})).status_code == 400
        for body in (batch(*[FINE] * 601), batch(*[FINE] * 301, text="a" * 161)):
            assert (await http.post("/sms", json=body)).status_code == 413
    assert not network.handsets[FINE].log


async def test_telia_rest_repeats_an_incoming_message_as_agreed(network):
    async with running(TeliaRestSimulator, network) as (telia, http):
        telia.platform.repeats = 1
        telia.text(FINE, "123", "tere")
        answers = [(await http.get("/receivedSMS")).json()["messages"] for _ in range(3)]
    message = {"from": FINE, "message": "tere", "to": "123", "received": "2025-03-04T10:20:30.000Z"}
    assert answers == [[message], [message], []]


async def test_telia_soap_sends_to_all_or_to_none(network):
    async def call(method, *numbers, service="SendSms"):
        url = str(http.base_url.join(f"/smsgw-soap/services/{service}"))
        body = "".join(f"<addresses>receiver:{number}</addresses>" for number in numbers)
        body += "<senderName>sender:123</senderName><message>a</message>"
        body += "<notificationType>2</notificationType>"
        headers = {"Content-Type": "text/xml", "SOAPAction": url}
        answer = await http.post(url, content=ENVELOPE.format(method, body), headers=headers)
        return fromstring(answer.content)

    async with running(TeliaSoapSimulator, network) as (telia, http):
        fault = await call("sendSms", FINE, REFUSED)
        assert fault.findtext(".//faultstring") == "Recipient number is not allowed"
        _, failed = (await call("sendSmsWithReport", FINE, CLOSED)).findall(".//{*}result")
        [report] = (await call("getReceivedReport")).findall(".//{*}result")
        assert report.findtext("originMessageId") == f"originmessageid:{failed.text}"
        assert report.findtext("originTimestamp") == "origintimestamp:040325122030"
        telia.text(FINE, "123", "<a>\r")
        incoming = await call("getReceivedSms", service="ReceiveSms")
        assert incoming.findtext(".//message") == "<a>\r"
    assert network.handsets[FINE].received == ["a"]
    assert not network.violations


async def test_a_dropped_send_still_reaches_the_handset(network):
    network.faults = Faults(drop=1)
    async with running(TeliaRestSimulator, network) as (_, http):
        with pytest.raises(httpx.RemoteProtocolError):
            await http.post("/sms", json=batch(FINE))
    assert network.handsets[FINE].received == ["a"]
