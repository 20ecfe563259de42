import json
import re
from datetime import UTC, datetime

import pytest

from engine.gateways import http, telia
from engine.gateways.adapter import Subject, Unreadable
from engine.sandbox.http import Response
from engine.sandbox.network import Condition
from tests.gateways.rig import NUMBER
from tests.world import A, B, C, numbers

pytestmark = pytest.mark.slow

BOTH = ["telia-rest", "telia-soap"]
REST = telia.REST.settings(kind="telia-rest", url="", login="")
SOAP = telia.SOAP.settings(kind="telia-soap", url="", login="")


def envelope(body):
    return f'<s:Envelope xmlns:s="urn:any"><s:Body>{body}</s:Body></s:Envelope>'.encode()


def turned_down(kind, said):
    if kind == "telia-soap":
        fault = (
            f"<s:Fault><faultcode>s:Server</faultcode><faultstring>{said}</faultstring></s:Fault>"
        )
        return b"sendSms", Response(500, envelope(fault))
    document = {"unacceptableMessages": [{"to": A, "errorMessage": said}]}
    return b"/sms", Response(200, json.dumps(document).encode())


def batches(rig):
    return [len(json.loads(request.body)["messages"]) for request in rig.asked(b"/sms")]


async def audience(rig, count):
    await rig.subscribe(*numbers(count))
    await rig.world.wait(31)
    rig.requests.clear()


async def test_batches_keep_within_600_and_reports_are_drained_1000_at_a_time(gateway, world):
    rig = await gateway("telia-rest", rate_per_second=0)
    rig.simulator.platform.rate_per_second = 1000
    await audience(rig, 1100)
    push = await world.push(channel="news")
    await world.wait(5)
    assert (batches(rig), await world.states(push)) == ([600, 500], {"delivered": 1100})


async def test_a_batch_keeps_within_half_a_minutes_rate_and_leaves_room_for_replies(gateway, world):
    rig = await gateway("telia-rest", rate_per_second=1)
    rig.simulator.platform.rate_per_second = 1
    await audience(rig, 20)
    await world.push("x" * 200, channel="news")
    assert (batches(rig), await rig.text("ECHO")) == ([13], "Heard")
    await world.wait(31)
    assert batches(rig) == [13, 1, 7]


@pytest.mark.parametrize("kind", BOTH)
async def test_a_request_that_is_too_large_is_sent_again_in_halves(gateway, world, kind):
    rig = await gateway(kind, recipients_per_call=600)
    await audience(rig, 20)
    rig.simulator.platform.rate_per_second = 1
    if kind == "telia-rest":
        reason = b'{"reason": "Input message count exceeds the limit (600): 20"}'
        rig.script = [(b"/sms", Response(413, reason))]
    assert await world.states(await rig.push("x" * 600)) == {"delivered": 20}
    assert {len(world.phone(msisdn).received) for msisdn in numbers(20)} == {2}


@pytest.mark.parametrize("kind", BOTH)
async def test_every_error_is_the_messages_own_or_the_accounts(gateway, kind):
    rig = await gateway(kind)
    for said, reason in {
        "Missing sender name or number": "sender_refused",
        "Alphanumeric sender name exceeds max length(11)": "sender_refused",
        "Sender name or number is not allowed: Acme": "sender_refused",
        "Sender name contains forbidden character(s): x": "sender_refused",
        "Recipient number is not valid": "number_refused",
        "Missing recipient number": "number_refused",
        "Recipient number is not allowed": "number_not_allowed",
        "Message exceeds maximum length: 1530": "too_long",
        "Monthly message limit(1) exceeded": None,
        "Delivery report not allowed": None,
        "Invalid login credentials": None,
        "User account is blocked": None,
    }.items():
        rig.script = [turned_down(kind, said)]
        assert await rig.send() == (("failed", reason) if reason else "delivered"), said
    rig.script = [turned_down(kind, "Something new")]
    assert await rig.send() == ("failed" if kind == "telia-rest" else "in_doubt", "Something new")


@pytest.mark.parametrize("kind", BOTH)
async def test_an_account_without_reports_can_send(gateway, kind):
    rig = await gateway(kind, reports="none")
    rig.simulator.platform.may_report = False
    assert [await rig.send(text) for text in ("a", "ж")] == ["sent", "sent"]
    await rig.set(reports="all")
    rig.simulator.platform.may_report = True
    assert [await rig.send(text) for text in ("a", "ж")] == ["delivered"] * 2
    if kind == "telia-soap":
        await rig.set(unicode_methods=True)
        assert await rig.send("õ") == "delivered"
        assert [re.search(r"<loc:(\w+)", r.body.decode())[1] for r in rig.asked(b"<loc:send")] == [
            "sendSms",
            "sendSms",
            "sendSmsWithReport",
            "sendSmsWithReport",
            "sendUnicodeSmsWithReport",
        ]


@pytest.mark.parametrize("kind", BOTH)
async def test_a_repeat_is_known_by_received_and_without_it_nothing_is_one(gateway, world, kind):
    rig = await gateway(kind)
    for _ in range(2):
        rig.simulator.text(A, NUMBER, "ECHO twice")
    await rig.settle()
    rig.simulator.platform.repeats = 3
    await rig.text("ECHO once")
    await rig.settle()
    assert await rig.heard() == ["ECHO twice", "ECHO twice", "ECHO once"]


@pytest.mark.parametrize("kind", BOTH)
async def test_a_join_and_a_stop_in_one_answer_keep_their_order(gateway, world, kind):
    rig = await gateway(kind)
    for msisdn, text in ((A, "NEWS"), (A, "STOP"), (B, "STOP"), (B, "NEWS")):
        rig.simulator.text(msisdn, NUMBER, text)
    await rig.settle()
    assert [await world.state(each, "news") for each in (A, B)] == ["ended", "activating"]


async def test_reports_can_be_asked_for_by_id(gateway, world):
    rig = await gateway("telia-rest", reports="by_id")
    assert await rig.send("x" * 200) == "delivered"
    assert [r.method for r in rig.asked(b"/report")] == ["GET"]
    await audience(rig, 100)
    assert await world.states(await rig.push()) == {"delivered": 100}
    assert [(r.method, r.path) for r in rig.asked(b"/report")] == [("POST", "/report")]


@pytest.mark.parametrize("kind", ["telia-rest", "smpp"])
async def test_what_the_gateway_still_has_is_recalled_on_stop_and_on_cancel(gateway, world, kind):
    rig = await gateway(kind)
    await rig.subscribe(A, B, C)
    world.phone(A).condition = world.phone(B).condition = Condition.SWITCHED_OFF
    push = await rig.push("x" * 200)
    assert await world.states(push) == {"sent": 2, "delivered": 1}
    await rig.text("STOP")
    assert await world.states(push) == {"cancelled": 1, "sent": 1, "delivered": 1}
    await world.post(f"/pushes/{push}/cancel")
    await rig.settle()
    assert await world.states(push) == {"cancelled": 2, "delivered": 1}
    assert await world.column("SELECT count(*) FROM delivery_reports WHERE reason = 'deleted'") == [
        4
    ]
    assert await world.rows("TABLE recalls") == []


async def test_an_account_that_may_not_cancel_is_asked_once(gateway, world):
    rig = await gateway("telia-rest")
    rig.simulator.platform.may_cancel = False
    await rig.subscribe()
    world.phone().condition = Condition.SWITCHED_OFF
    push = await rig.push()
    await rig.text("STOP")
    assert (await world.states(push), len(rig.asked(b"/cancel"))) == ({"sent": 1}, 1)


def test_all_nine_statuses_are_read_from_rest_and_soap():
    done = datetime(2021, 4, 23, 11, 55, tzinfo=UTC)
    for word, expected in {
        "DELIVRD": ("delivered", None),
        **dict.fromkeys(("ENROUTE", "ACCEPTD", "UNKNOWN"), ("pending", None)),
        "EXPIRED": ("failed", "expired"),
        "DELETED": ("failed", "deleted"),
        "UNDELIV": ("failed", "undeliverable"),
        "REJECTD": ("failed", "rejected"),
        "NOCRED": ("failed", "no_credit"),
    }.items():
        fields = {"id": '"7"', "to": A, "doneDate": "210423145500", "deliveryStatus": word}
        text = f"id:7 sub:001 dlvr:001 done date:2104231455\nstat:{word} err:0 text:stat:DELIVRD"
        result = f"<message>{text}</message><senderAddress>sender:{A}</senderAddress>"
        xml = f"<getReceivedReportResponse><result>{result}</result></getReceivedReportResponse>"
        reports = [
            *telia.REST.read(REST, Subject.REPORTS, json.dumps({"reports": [fields]}).encode()),
            *telia.SOAP.read(SOAP, Subject.REPORTS, envelope(xml)),
        ]
        found = [(r.gateway_id, r.msisdn, r.reported_at, r.status, r.reason) for r in reports]
        assert found == [("7", A, done, *expected)] * 2


def test_one_odd_message_does_not_hide_the_others_and_entities_are_off():
    def soap(*texts, prologue=b""):
        to = "<smsServiceActivationNumber>recipient:1</smsServiceActivationNumber>"
        sender = f"<senderAddress>sender:{A}</senderAddress>"
        results = "".join(f"<result><message>{t}</message>{sender}{to}</result>" for t in texts)
        body = envelope(f"<getReceivedSmsResponse>{results}</getReceivedSmsResponse>")
        return telia.SOAP.read(SOAP, Subject.MESSAGES, prologue + body)

    assert [each.text for each in soap("a&#12;\x00\uffffb", "&#55357;&#xDE00;&#60;")] == [
        "a   b",
        "😀<",
    ]
    [refused] = soap("&e;", prologue=b'<!DOCTYPE x [<!ENTITY e "boom">]>')
    assert isinstance(refused, Unreadable)
    raw = b'{"messages": [5, {"from": "1 ", "to": "2", "message": "\\ud83d\\u0000\xff"}]}'
    odd, message = telia.REST.read(REST, Subject.MESSAGES, raw)
    assert (type(odd), message.msisdn, message.text) == (Unreadable, "1", "  \ufffd")
    assert [type(each) for each in telia.REST.read(REST, Subject.MESSAGES, b"<p>")] == [Unreadable]


async def test_a_batch_that_never_left_does_not_use_up_the_rate(gateway, world):
    rig = await gateway("telia-rest", rate_per_second=1)
    await audience(rig, 30)
    await world.apply({"routes.all.gateways": ["free", "steam"]})
    await rig.go_down()
    push = await rig.push()
    assert await world.states(push) == {"delivered": 30}
    assert await world.column("SELECT sum(parts) FROM recent_calls") == [0]


async def test_an_answer_past_the_limit_is_cut_off_and_reported(gateway, world, monkeypatch):
    monkeypatch.setattr(http, "MAX_ANSWER_BYTES", 2**20)
    rig = await gateway("telia-soap")
    await rig.settle()
    rig.script = [(b"Hello", Response(200, b"<a>" + b" " * 2**21))]
    assert await rig.send("Hello") == ("in_doubt", "the answer is over 1 MB")
