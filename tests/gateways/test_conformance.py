"""What every gateway must do alike. A new kind is tested here once it has a simulator.

The tests that take `rig` are for the free gateways. Those that take `any_rig` are for Steam too.
"""

import pytest
from structlog.testing import capture_logs

from engine.catalogue.faults import BadCatalogue
from engine.gateways.kinds import KINDS as ALL_KINDS
from engine.operations import gateway_check
from engine.sandbox.network import Condition
from engine.support import privacy
from tests.gateways.rig import KINDS, LINKS, NUMBER, PASSWORD, SteamRig
from tests.world import CLOSED, NEVER_REPORTS, REFUSED, SWITCHED_OFF, A, B, C, numbers

pytestmark = pytest.mark.slow

NO_UNICODE = {"zoner"}
TEXTS = [
    "Hyvää päivää, Åland! é@£ 5 € [a]",
    "a&b=c+d%20 <x>\"y\" 'z' ]]> /a/b/ id:1:2\nnumberto:358400000000\r\nend",
    "x" * 152 + "€" + "y" * 200,  # the euro sign falls on a part's boundary
]
UNICODE = ["Привет, õhtust!", "я" * 66 + "😀" + "ж" * 70]
EXTRAS = [
    (
        {"flash": True},
        {"message_class": 0},
        {"cellsynt", "telia-rest", "telia-soap", "smpp", "ucp"},
    ),
    ({"message_class": 2}, {"message_class": 2}, {"cellsynt", "smpp", "ucp"}),
    (
        {"text": "", "udh": "0605041581000A", "data": "00FF1B"},
        {"udh": "0605041581000a", "text": "00ff1b"},
        {"cellsynt", "smpp", "ucp"},
    ),
    ({"text": "", "udh": "00", "data": "AB" * 300}, {"text": "ab" * 300}, {"smpp", "ucp"}),
    ({"wap_url": "http://127.0.0.1/"}, {}, set()),
]


@pytest.fixture(params=KINDS)
async def rig(request, gateway):
    return await gateway(request.param)


@pytest.fixture(params=ALL_KINDS)
async def any_rig(request, gateway, world):
    if request.param == "steam":
        return await SteamRig.open(world)
    return await gateway(request.param)


def test_every_kind_but_steam_is_in_this_suite():
    assert {*KINDS, "steam"} == ALL_KINDS.keys()


async def test_texts_and_senders_arrive_as_they_were_given(rig, world):
    texts = TEXTS + UNICODE * (rig.kind not in NO_UNICODE)
    ids = []
    for text, sender in zip(
        texts, ["Acme", "16233", "+358401234567", "A", "Eleven11chr"], strict=False
    ):
        ids.append(await rig.order(text, sender=sender))
        await world.wait(2)
    await rig.settle()
    assert world.phone().received == texts
    assert [sms.other_party for sms in world.phone().log][:3] == ["Acme", "16233", "358401234567"]
    assert [sms.parts for sms in world.phone().log] == [1, 1, 3, 1, 3][: len(texts)]
    assert [await rig.outcome(each) for each in ids] == ["delivered"] * len(texts)
    assert (await world.flags(), await world.money()) == ([], {})


async def test_what_it_cannot_carry_is_refused_and_the_rest_arrives(rig, world):
    cases = [*EXTRAS, ({"text": "x" * 1531}, {}, set()), ({"sender": "Twelve12char"}, {}, set())]
    cases += [({"sender": "Jõgi"}, {}, set()), ({"text": "ж"}, {}, set(KINDS) - NO_UNICODE)]
    cases += [({"sender": "Müük"}, {"other_party": "Müük"}, {*KINDS} - {"cellsynt", "zoner"})]
    for (fields, expected, able), to in zip(cases, numbers(99), strict=False):
        body = {"gateway": "free", "to": to, "sender": "Acme", "text": "Hi", **fields}
        answer = await world.api("POST", "/messages", json=body)
        await world.wait(2)
        if rig.kind in able:
            assert world.phone(to).log, fields
            [sms] = world.phone(to).log
            assert {key: getattr(sms, key) for key in expected} == expected
        else:
            assert (answer.status_code, world.phone(to).log) == (422, []), fields
            assert 'gateway "free" cannot send this' in answer.json()["detail"]
    await rig.settle()
    assert set(await world.column("SELECT state FROM messages")) <= {"delivered"}


async def test_a_keyword_is_answered_and_stop_ends_a_channel(rig, world):
    assert await rig.text("echo Hyvää: é@ 1:2") == "Heard Hyvää: é@ 1:2"
    long = "ä" * 150 + " and " + "ö" * 200
    assert await rig.text(f"ECHO {long}") == f"Heard {long}"
    await rig.subscribe()
    assert await world.states(await rig.push()) == {"delivered": 1}
    assert await rig.text("Stop. Kiitos") == "Ended."
    assert await world.states(await rig.push()) == {}
    assert world.phone().received[2:] == ["Welcome. Send STOP to leave.", "News", "Ended."]
    assert (await world.flags(), await world.rows("TABLE handovers")) == ([], [])


async def test_each_handsets_fate_is_known_and_one_bad_number_stops_nobody(rig, world):
    everyone = [A, CLOSED, REFUSED, NEVER_REPORTS, SWITCHED_OFF, B]
    ids = [await rig.order(to=msisdn) for msisdn in everyone]
    await rig.settle()
    states = [(await world.get(f"/messages/{each}"))["state"] for each in ids]
    assert states == ["delivered", "failed", "failed", "sent", "sent", "delivered"]
    for _ in range(9):
        await world.wait(24 * 3600)
    assert await rig.outcome(ids[3]) == ("expired", "no_report")
    assert (await rig.outcome(ids[4]))[0] == "failed"
    assert await world.rows("TABLE report_polls") == []


@pytest.mark.parametrize("fault", ["hang", "drop"])
async def test_a_message_with_an_unknown_outcome_is_neither_resent_nor_failed_over(
    rig, world, fault
):
    await rig.set(timeout_seconds=0.5 if fault == "hang" else 30)
    await world.apply({"routes.all.gateways": ["free", "steam"]})
    setattr(world.network.faults, fault, 1)
    message_id = await rig.order(gateway=None)
    await world.node.catch_up()
    setattr(world.network.faults, fault, 0)
    await rig.settle()
    assert ((await rig.outcome(message_id))[0], len(world.phone().log)) == ("in_doubt", 1)


async def test_an_outage_fails_over_and_the_first_gateway_gets_its_traffic_back(rig, world):
    await world.apply({"routes.all.gateways": ["free", "steam"]})
    await rig.go_down()
    routed, named = await rig.order("1", gateway=None), await rig.order("2", B)
    await rig.settle()
    assert (world.phone().received, await rig.outcome(named)) == (["1"], "queued")
    await rig.come_up()
    await rig.settle(rounds=5)
    later = await rig.order("3", C, gateway=None)
    await rig.settle()
    found = [await world.get(f"/messages/{each}") for each in (routed, named, later)]
    assert [(each["gateway"], each["state"]) for each in found] == [
        ("steam", "delivered"),
        ("free", "delivered"),
        ("free", "delivered"),
    ]
    assert await world.flags() == []


async def test_a_wrong_password_pauses_it_and_is_named_by_the_check(rig, world):
    rig.simulator.text(A, NUMBER, "ECHO waiting")
    assert (await gateway_check.check(world.core, "free")).is_sound
    assert (world.phone().received, await rig.heard()) == ([], [])
    world.network.violations.clear()  # some vendors can be tried only with an empty order
    assert await rig.text("ECHO") == "Heard waiting | Heard"

    await rig.set(low_credits=1)  # any change makes it connect afresh
    rig.simulator.account.password = "another"
    with capture_logs() as logs:
        checked = await world.post("/gateways/free/check")
        ids = [await rig.order(str(n), B) for n in range(5)]
        await rig.settle()
    assert (checked["is_sound"], rig.url in checked["text"]) == (False, True)
    assert "sending_paused" in str(logs)
    assert PASSWORD not in str([logs, checked, await world.get("/status")])
    rig.simulator.account.password = PASSWORD
    await rig.settle(rounds=6)
    # Zoner's answer to it is the same as to a bad message, so its first calls are lost.
    outcomes = [await rig.outcome(each) for each in ids]
    assert set(outcomes[4 * (rig.kind == "zoner") :]) == {"delivered"}


async def test_its_rate_holds_across_nodes(rig, world):
    await rig.set(rate_per_second=1)
    window = world.core.revision.catalogue.gateways["free"].traits.rate_window_seconds
    everyone = numbers(window + 2)
    for msisdn in everyone:
        await rig.order(to=msisdn)

    def sent():
        return sum(len(world.phone(msisdn).log) for msisdn in everyone)

    async with world.another_node() as other:
        await world.node.catch_up()
        await other.catch_up()
        assert sent() == window
        world.clock.advance(window + 0.1)
        await other.catch_up()
        await world.node.catch_up()
        assert sent() == min(2 * window, len(everyone))


async def test_a_priced_service_on_it_is_refused(rig, world):
    for change in (
        {"keywords.echo.price_cents": 95},
        {"channels.news.price_cents": 95},
        {f"shortcodes.{NUMBER}.billing": "mt"},
        {"shortcodes.16233.gateway": "free"},
    ):
        with pytest.raises(BadCatalogue, match="cannot charge a handset"):
            await world.apply(change)


async def test_an_erased_number_does_not_come_back(rig, world):
    await rig.text("ECHO my address")
    world.phone().condition = Condition.SWITCHED_OFF
    await rig.send()
    await privacy.erase(world.core, A)
    await world.restart()
    for _ in range(8):
        await world.wait(24 * 3600)
    for table in ("subscribers", "inbound_messages", "delivery_reports", "message_parts"):
        assert A not in str(await world.rows(f"TABLE {table}")), table
    assert await world.flags() == []


async def test_refusing_everything_pauses_it_and_a_run_of_bad_numbers_does_not_hold_it_up(
    any_rig, world
):
    rig, everyone = any_rig, numbers(22)
    await world.apply({"routes.all.gateways": ["free", "steam"]})
    world.network.faults.refuse = 1
    named = [await rig.order(to=msisdn) for msisdn in everyone[:8]]
    await rig.settle(rounds=1)
    tally = await rig.tally(named)
    assert (tally.keys() <= {"queued", "failed"}, tally.get("failed", 0) <= 2) == (True, True)
    assert len(await rig.pauses()) == 1

    world.network.faults.refuse = 0
    routed = await rig.order(gateway=None)
    await world.settle()
    assert (await world.get(f"/messages/{routed}"))["gateway"] == "steam"
    await rig.try_now()
    await rig.settle(rounds=1)
    assert ((await rig.tally(named))["delivered"], await rig.pauses()) == (tally["queued"], [])
    assert max(len(world.phone(msisdn).log) for msisdn in everyone) == 1

    for msisdn in everyone[8:-2]:
        world.phone(msisdn).condition = Condition.REFUSED
    ids = [await rig.order(msisdn, to=msisdn) for msisdn in everyone[8:]]
    await rig.settle(rounds=2)
    assert (await rig.tally(ids), await rig.pauses()) == ({"failed": 12, "delivered": 2}, [])


async def test_a_number_is_one_person_in_any_form_and_nothing_unreadable_goes_unflagged(
    any_rig, world
):
    rig, faults = any_rig, world.network.faults
    estonian, finnish = "37255510001", A
    await rig.subscribe(estonian, finnish)
    faults.national_numbers = 1
    assert await world.states(await rig.push()) == {"delivered": 2}
    for msisdn in (estonian, finnish):
        rig.simulator.text(msisdn, NUMBER, "STOP")
    await rig.settle(rounds=1)
    assert [await world.state(each, "news") for each in (estonian, finnish)] == ["ended"] * 2
    assert await world.column("SELECT msisdn FROM subscribers ORDER BY 1") == [finnish, estonian]
    assert (world.phone(estonian).received[-1], await world.flags()) == ("Ended.", [])

    faults.new_status = faults.no_sender = 1
    ids = [await rig.order(to=msisdn) for msisdn in (B, C)]
    rig.simulator.text(B, NUMBER, "STOP")
    await rig.settle()
    has_second_opinion = rig.kind in ("steam", "telia-soap")
    assert await rig.tally(ids) == {"delivered" if has_second_opinion else "sent": 2}
    assert [flag for flag in await world.flags() if flag != "not_receiving"] == [
        "unknown_status",
        "unreadable",
    ]
    kept = (await world.get("/gateways/free/unread"))[0]["raw"]
    assert "STOP" in kept or b"STOP".hex().upper() in kept
    await world.post("/gateways/free/replay")
    await world.settle()
    assert await world.get("/gateways/free/unread") != []


@pytest.mark.parametrize("kind", sorted(ALL_KINDS.keys() - LINKS))
async def test_a_proxys_answer_is_not_taken_for_the_gateways(gateway, world, kind):
    rig = await (SteamRig.open(world) if kind == "steam" else gateway(kind, receives=False))
    world.network.faults.turn_away = 1
    for world.network.proxy_status in (200, 400, 403, 502):
        assert not (await gateway_check.check(world.core, "free")).is_sound
    message_id = await rig.order()
    for world.network.proxy_status in (301, 401, 429):
        await world.wait(20)
        [pause] = await rig.pauses()
        assert (await rig.outcome(message_id), pause["reason"][:3]) == (
            "queued",
            str(world.network.proxy_status),
        )
    world.network.faults.turn_away = 0
    await world.wait(20)
    assert world.phone().received == ["Hello"]
