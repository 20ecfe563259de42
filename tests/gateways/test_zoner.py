import asyncio
from datetime import date
from itertools import pairwise
from urllib.parse import urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from engine.database.session import Session
from engine.gateways import zoner
from engine.gateways.adapter import Incoming, Part, Subject, Unreadable
from engine.gateways.kinds import KINDS
from engine.sandbox.http import Response, Silence
from engine.sandbox.network import Condition
from tests.gateways.rig import NUMBER, PASSWORD, until
from tests.world import NEVER_REPORTS, A, B, numbers

pytestmark = pytest.mark.slow

HEAD = f"7:{A}:{NUMBER}".encode()


def read(raw, subject=Subject.MESSAGES):
    return zoner.KIND.read(None, subject, raw)


@pytest.mark.parametrize("transport", ["post", "get"])
async def test_it_sends_iso_8859_15_and_asks_for_a_report(gateway, transport):
    rig = await gateway("zoner", transport=transport)
    assert await rig.send("ä €") == "delivered"
    [request] = rig.asked(b"message=")
    assert request.method == transport.upper()
    assert b"&message=%E4+%A4&dr=1" in request.body + request.query


async def test_459_characters_are_counted_in_septets(gateway, world):
    rig = await gateway("zoner")
    assert await rig.send("x" * 457 + "€") == "delivered"
    order = {"gateway": "free", "to": A, "sender": "Acme", "text": "x" * 458 + "€"}
    assert "counts as 460" in (await world.api("POST", "/messages", json=order)).text


async def test_only_err_20_is_retried(gateway):
    rig = await gateway("zoner")
    for code, outcome, calls in (
        (-15, ("failed", "number_refused"), 1),
        (-25, ("failed", "bad_parameter"), 1),
        (-30, ("failed", "country_not_allowed"), 1),
        (-99, ("failed", "ERR -99"), 1),
        (-20, "delivered", 2),
    ):
        rig.requests.clear()
        rig.script = [(b"message=", Response(200, f"ERR {code}\n".encode()))]
        assert (await rig.send(), len(rig.asked(b"message="))) == (outcome, calls)


async def test_credits_are_shown_and_both_sentences_hold_messages_back(gateway, world):
    rig = await gateway("zoner")
    rig.simulator.account.credits = 768
    await rig.settle()
    assert (await world.get("/status"))["gateways"][1]["credits"] == "768"
    rig.simulator.credits_expired_on = date(2008, 8, 25)
    assert "Krediitit vanhentuneet" in (await world.post("/gateways/free/check"))["text"]
    assert (await rig.send(), await world.flags()) == ("queued", ["low_credit"])
    rig.simulator.credits_expired_on, rig.simulator.account.credits = None, 0
    assert "Krediitit loppu" in (await world.post("/gateways/free/check"))["text"]
    assert await rig.send() == "queued"
    rig.simulator.account.credits = 500
    await world.wait(600)
    assert (world.phone().received, await world.flags()) == (["Hello"] * 2, [])


async def test_a_status_is_asked_for_ever_less_often_for_a_day(gateway, world):
    rig = await gateway("zoner", receives=False)
    await rig.order(to=NEVER_REPORTS)
    await world.settle()
    ages, start = [], world.clock.now()
    while due := await world.column("SELECT due_at FROM report_polls"):
        await world.wait((due[0] - world.clock.now()).total_seconds())
        ages.append((world.clock.now() - start).total_seconds())
    waits = [later - earlier for earlier, later in pairwise(ages[:-1])]
    assert (ages[:4], waits, waits[-1]) == ([5, 10, 20, 40], sorted(waits), 3600)
    assert 24 * 3600 < ages[-1] <= 25 * 3600
    assert len(rig.asked(b"&id=")) == len(ages)


async def test_unknown_subscribers_leave_the_channel(gateway, world):
    rig = await gateway("zoner")
    await rig.subscribe()
    world.phone().condition = Condition.CLOSED
    for _ in range(3):
        await rig.push()
    assert (await world.subscription(channel="news"))["end_reason"] == "subscriber_errors"


def test_statuses_and_gsm_errors_become_our_reasons():
    for fields, expected in {
        "1:": ("delivered", None),
        "2:001b": ("pending", None),
        "11:": ("pending", None),
        "12:": ("pending", None),
        "3:": ("failed", "delivery_failed"),
        "3:0001": ("failed", "subscriber_error"),
        "3:000d": ("failed", "billing_error"),
        "3:001B": ("failed", "absent"),
        "3:6000": ("failed", "phone_error"),
        "3:81ff": ("failed", "network_error"),
        "5:001b": ("failed", "expired"),
        "6:": ("failed", "rejected"),
        "7:": ("failed", "network_error"),
    }.items():
        [report] = read(f"78:{fields}:1224138100:::1:{A}:a:1:b:c".encode(), Subject.REPORTS)
        assert (report.gateway_id, report.status, report.reason) == ("78", *expected)
    assert read(b"78::::127.0.0.1:1:a:1:b", Subject.REPORTS) == []


def test_every_dcs_is_decoded():
    for fields, text in {
        b"1:5::a:b\nc \xe4 \xa4\x80": "a:b\nc ä €€",
        b"0:5::x": "x",
        b"2:5:0605041581000A:00FF": "00ff",
        b"4:5::0416D83DDE00": "Ж😀",
        b"5:5::0041": "A",
        b"6:5::\x05\x00\x1b\x65": "é@€",
        b"7:5::\x5b": "Ä",
    }.items():
        assert [each.text for each in read(HEAD + b":" + fields + b"\r\n")] == [text]
    for udh in (b"0003AA0302", b"050003AA0302"):
        [part] = read(HEAD + b":1:5:" + udh + b":x")
        assert (part.place.reference, part.place.total, part.place.number) == (0xAA, 3, 2)


@pytest.mark.parametrize(
    "line",
    [
        "02:30:00 - 03:45:00",
        "12:30:45:00",
        "00:11:22:33:44:55:66:77",
        "1:0 2:1 3:1 4:2",
        "1:Matti:0401234567:koti",
        "2001:db8:0:0:0:0:2:1",
        "10:15:20:1:2::x",
        "5:::::::",
        "1:2:3:4:5:6:7",
        "2026:12:17:10:00:00:",
    ],
)
def test_a_line_with_colons_stays_in_its_text(line):
    raw = f"7:{A}:{NUMBER}:1:5::Hei\n{line}\nSTOP\r\n8:{B}:{NUMBER}:1:6::{line}"
    found = [(each.msisdn, each.text) for each in read(raw.encode())]
    assert found == [(A, f"Hei\n{line}\nSTOP"), (B, line)]


async def test_a_stop_after_a_line_with_times_of_day_is_one_message(gateway, world):
    rig, text = await gateway("zoner"), "Auki\n02:30:00 - 03:45:00\nSTOP"
    assert (await rig.text(text), await rig.heard(), await world.flags()) == ("Ended.", [text], [])


def test_a_damaged_message_is_not_taken_for_a_line_of_the_one_before():
    for damaged in (f"8::{NUMBER}:1:5::STOP", f"8:{B}:{NUMBER}:x:-5:zz:STOP", f"8:{B}:{NUMBER}:"):
        first, second = read(HEAD + f":1:5::Hei\n{damaged}".encode())
        assert (first.text, type(second)) == ("Hei", Unreadable)


@given(st.lists(st.binary(max_size=30) | st.sampled_from([HEAD, b":1:5::", b":4:5:00:", b"\n"])))
def test_any_inbox_is_read_without_failing(pieces):
    items = read(raw := b"".join(pieces))
    assert bool(items) == bool(raw.strip())
    assert all(isinstance(item, Incoming | Part | Unreadable) for item in items)


async def test_a_line_that_cannot_be_read_is_kept_and_can_be_replayed(gateway, world, monkeypatch):
    rig = await gateway("zoner")
    stamp = int(world.clock.now().timestamp())
    lines = [f"{n}:{A}:{NUMBER}:{dcs}:{stamp}::ECHO {n}" for n, dcs in ((1, 1), (2, 9), (3, 1))]
    rig.script = [(b"incoming", Response(200, "\n".join(lines).encode()))]
    await rig.settle()
    [kept] = await world.get("/gateways/free/unread")
    assert (kept["raw"], kept["why"]) == ("\n".join(lines), "its Dcs is 9")
    assert (await rig.heard(), await world.flags()) == (["ECHO 1", "ECHO 3"], ["unreadable"])

    monkeypatch.setitem(zoner.reading._ALPHABETS, 9, "latin-1")  # as an upgrade would
    await world.post("/gateways/free/replay")
    await rig.settle()
    assert sorted(world.phone().received) == ["Heard 1", "Heard 2", "Heard 3"]
    assert (await world.flags(), await world.get("/gateways/free/unread")) == ([], [])


async def test_an_answer_is_committed_before_it_is_read(gateway, world, monkeypatch):
    def die(*_):
        raise asyncio.CancelledError

    rig = await gateway("zoner")
    await rig.settle()
    rig.simulator.text(A, NUMBER, "ECHO kept")
    world.clock.advance(6)
    with monkeypatch.context() as patch:
        patch.setitem(KINDS, "zoner", replace(zoner.KIND, read=die))
        with pytest.raises(asyncio.CancelledError):
            await world.node.catch_up()
    await rig.go_down()
    await world.restart()
    await world.settle()
    assert await rig.heard() == ["ECHO kept"]


async def test_a_lost_answer_is_recovered_from_the_list_and_nothing_comes_twice(gateway, world):
    async def lose(request):
        await rig.simulator.handle(request)
        return Silence.CLOSE

    rig = await gateway("zoner")
    rig.simulator.text(B, NUMBER, "ECHO another system's")
    query = urlencode({"username": "acme", "password": PASSWORD, "incoming": NUMBER})
    assert "another" in (await world.http.get(f"{rig.url}/sms.php?{query}")).text
    world.clock.advance(3600)
    long = "x" * 200
    assert await rig.text(f"ECHO {long}") == f"Heard {long}"
    rig.script = [(b"incoming", lose)]
    assert await rig.text("ECHO lost") == "Heard lost"
    await world.restart()
    await world.wait(3600)
    assert len(rig.asked(b"id=list")) >= 2
    assert (await rig.heard(), await world.flags()) == ([f"ECHO {long}", "ECHO lost"], [])


async def test_by_mail_a_text_can_never_become_a_field(gateway, world):
    rig = await gateway("zoner")
    url = await world.stack.enter_async_context(rig.simulator.serving_mail())
    await rig.set(transport="smtp", mail_url=url, mail_from="a@b.test", mail_to="c@d.test")
    assert (await world.post("/gateways/free/check"))["is_sound"]
    texts = [f"Hei ä\r\nnumberto:{B}\n.\ntext:x\nBcc: e@f.test", "ä" * 459]
    assert [await rig.send(text) for text in texts] == ["sent", "sent"]
    assert (world.phone().received, world.phone(B).log) == (texts, [])
    world.network.faults.fail = 1
    assert await rig.send() == "queued"
    world.network.faults.fail, world.network.faults.fail_after = 0, 1
    await world.wait(60)
    assert await world.column("SELECT state FROM messages ORDER BY id DESC LIMIT 1") == ["in_doubt"]


async def test_one_number_that_is_never_taken_does_not_hold_up_a_push(gateway, world):
    rig = await gateway("zoner", connections=1)
    await rig.subscribe(*numbers(5))
    rig.script = [(f"numberto={numbers(1)[0]}".encode(), Response(200, b"ERR -20"))] * 99
    push = await rig.push()
    await rig.settle(rounds=4)
    assert await world.states(push) == {"delivered": 4, "queued": 1}


async def test_a_listed_stop_is_not_obeyed_again_and_a_late_welcome_is_not_sent(gateway, world):
    rig = await gateway("zoner")
    rig.script = [(b"message=", Response(200, b"ERR -20"))] * 2
    rig.simulator.text(A, NUMBER, "NEWS")
    await rig.text("STOP\n")
    await rig.settle(rounds=4)
    assert world.phone().received == ["Ended."]
    await rig.subscribe()
    await world.restart()
    await rig.settle()
    assert (await world.state(channel="news"), await world.flags()) == ("active", [])


async def test_a_page_in_place_of_an_answer_is_kept_once_and_flagged(gateway, world):
    rig = await gateway("zoner")
    rig.script = [(b"incoming", Response(200, b"<html>Back soon</html>"))] * 99
    await rig.settle(rounds=4)
    assert len(await world.get("/gateways/free/unread")) <= 2  # of the inbox, and of its list
    assert await world.flags() == ["not_receiving", "unreadable"]


@pytest.mark.parametrize("ending", ["stop", "support", "block"])
async def test_a_welcome_that_comes_back_unsent_after_the_end_is_dropped(gateway, world, ending):
    async def end_then_refuse(_):
        if ending == "stop":
            stop = Incoming("1", A, NUMBER, "STOP", None, world.clock.now(), b"")
            await world.node.inbox.message("free", stop)
        elif ending == "support":
            await world.api("DELETE", f"/subscribers/{A}/subscriptions")
        else:
            await world.api("PUT", f"/subscribers/{A}/block", json={})
        return Response(200, b"ERR -20")

    rig = await gateway("zoner")
    rig.script = [(b"message=", end_then_refuse)]
    await rig.text("NEWS")
    await rig.settle(rounds=3)
    assert await world.column("SELECT state FROM messages ORDER BY id LIMIT 1") == ["cancelled"]
    assert world.phone().received == ["Ended."] * (ending == "stop")


async def test_a_number_added_later_does_not_bring_its_old_messages(gateway, world):
    rig, other = await gateway("zoner"), "37255500001"
    await rig.settle()
    rig.simulator.text(B, other, "Another system's")
    query = urlencode({"username": "acme", "password": PASSWORD, "incoming": other})
    assert "Another" in (await world.http.get(f"{rig.url}/sms.php?{query}")).text
    await world.wait(3600)
    await world.apply({f"shortcodes.{other}": {"gateway": "free", "billing": "free"}})
    await world.restart()
    rig.simulator.text(A, other, "Ours")
    await rig.settle()
    assert any(other.encode() in r.query + r.body for r in rig.asked(b"id=list"))
    assert await rig.heard() == ["Ours"]


async def test_only_the_node_in_charge_polls(gateway, world):
    rig = await gateway("zoner")
    in_charge = Session(world.database_url, {})
    await in_charge.renew(["free"])
    rig.simulator.text(A, NUMBER, "ECHO")
    async with world.another_node(ticking=True) as node:
        await until(lambda: "free" in node._stations)
        await node._stations["free"].catch_up()
        assert rig.requests == []
        in_charge.close()
        await until(rig.heard)
    assert await rig.heard() == ["ECHO"]
