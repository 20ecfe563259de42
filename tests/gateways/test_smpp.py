import asyncio
import ssl

import pytest
import smpp34
import trustme
from msgspec.structs import replace

from engine.gateways.http import plain_tls
from engine.gateways.smpp.reading import matchable
from engine.sandbox.network import Condition
from engine.sandbox.telia.smpp_deliver import Habits
from tests.gateways.rig import NUMBER, until
from tests.ports import free_port
from tests.world import CLOSED, A, numbers

pytestmark = pytest.mark.slow

LONG = "x" * 152 + "€é@" + "y" * 200


async def test_a_transmitter_and_a_receiver_unbind_when_we_stop(gateway, world):
    rig = await gateway("smpp", bind="pair", connections=2)
    assert await rig.text("ECHO é@") == "Heard é@"
    binds = sorted(name for name in rig.simulator.seen if name.startswith("bind"))
    assert binds == ["bind_receiver", "bind_transmitter", "bind_transmitter"]
    await world.wait(30)
    assert (await rig.simulator.ping(), "enquire_link" in rig.simulator.seen) == (True, True)
    await world.restart()
    assert rig.simulator.seen.count("unbind") == 3


async def test_long_messages_go_and_come_in_every_form(gateway, world):
    rig = await gateway("smpp", long_messages="payload")
    for form in ("udh", "sar", "payload"):
        rig.simulator.long_incoming = form
        for text in (LONG, "ж" * 150):
            assert await rig.text(f"ECHO {text}") == f"Heard {text}"
    assert rig.simulator.seen.count("submit_sm") == 6


async def test_receipts_match_in_every_form(gateway):
    rig = await gateway("smpp")
    for id_format in ("same", "hex_then_decimal", "decimal_then_hex"):
        await rig.set(id_format=id_format)
        for receipts in ("text", "tlv", "both"):
            rig.simulator.id_format, rig.simulator.receipts = id_format, receipts
            assert await rig.send("STOP") == "delivered"
            assert await rig.send(to=CLOSED) == ("failed", "undeliverable")
    assert await rig.heard() == []
    assert matchable("0a1b2c3d") == matchable("A1B2C3D")
    assert matchable("0a1b2c3d", 16) == matchable("0169552957", 10)


async def test_receipts_settle_whatever_the_centres_habits(gateway, world):
    rig = await gateway("smpp")
    rig.simulator.receipts = "text"
    odd = {"marks_receipts": False, "counts_parts": False}
    for habits, sender, reason in (
        (Habits(swaps_addresses=False), "Acme", "undeliverable"),
        (Habits(swaps_addresses=False), NUMBER, "undeliverable"),
        (Habits(swaps_addresses=False), "+358409876543", "undeliverable"),  # nowhere listed
        (Habits(undeliverable_word="FAILED"), "Acme", "undeliverable"),
        (Habits(undeliverable_word="REJECTED", uses_data_sm=True), "Acme", "rejected"),
        (Habits(puts_stat_last=True), "Acme", "undeliverable"),
        (Habits(**odd), "16233", "undeliverable"),
        (Habits(**odd, puts_stat_last=True, swaps_addresses=False), "Acme", "undeliverable"),
    ):
        rig.simulator.habits = habits
        ids = [await rig.order("stat:EXPIRED", to, sender) for to in (A, CLOSED)]
        await world.wait(2)
        assert [await rig.outcome(each) for each in ids] == ["delivered", ("failed", reason)]
    assert (await rig.heard(), await world.flags()) == ([], [])


async def test_texts_are_read_from_data_sm(gateway, world):
    rig = await gateway("smpp")
    await rig.subscribe()
    rig.simulator.habits = Habits(uses_data_sm=True)
    assert await rig.text(f"ECHO {LONG}") == f"Heard {LONG}"
    assert (await rig.text("STOP"), await world.state(channel="news")) == ("Ended.", "ended")
    assert ("data_sm_resp" in rig.simulator.seen, await world.flags()) == (True, [])


async def test_the_default_alphabet_holds_both_ways(gateway, world):
    rig = await gateway("smpp", rate_per_second=0)
    rig.simulator.rate_per_second = 0
    for alphabet, heard in (("latin-1", "SÄÄ a@b_c"), ("ascii", "a@b_c$"), ("gsm-packed", "ä@")):
        await rig.set(default_alphabet=alphabet)
        rig.simulator.account.default_alphabet = alphabet
        for text in (heard, heard * 90):
            rig.simulator.text(A, NUMBER, f"ECHO {text}")
            await world.wait(1)
            assert world.phone().received[-1] == f"Heard {text}"
        for text in ("SÄÄ @ 5 € Δ", "ö€" * 90, "1234567"):  # what it lacks goes in UCS-2
            await rig.order(text)
            await world.wait(1)
            assert world.phone().received[-1] == text


async def test_a_long_run_of_numbers_that_get_a_vendors_status_is_got_through(gateway, world):
    rig = await gateway("smpp", rate_per_second=0, window=1)
    rig.simulator.rate_per_second = 0
    rig.simulator._codes = replace(rig.simulator._codes, bad_recipient=0x40B)
    everyone = numbers(32)
    for msisdn in everyone[:-1]:
        world.phone(msisdn).condition = Condition.REFUSED
    ids = [await rig.order(to=msisdn) for msisdn in everyone]
    await rig.settle(rounds=1)
    assert (await rig.tally(ids), await rig.pauses()) == ({"failed": 31, "delivered": 1}, [])


async def test_odd_pdus_are_answered_and_the_link_goes_on(gateway, world):
    rig = await gateway("smpp")
    await world.settle()
    centre = rig.simulator
    centre.inject(bytes.fromhex("00000010 00000099 00000000 7fffff01"))
    await until(lambda: "generic_nack" in centre.seen)
    centre.inject(bytes.fromhex("00000012 00000005 00000000 7fffff02 4142"))
    unmarked = (
        b"id:1 sub:001 dlvrd:001 submit date:2612171200 done date:2612171200 stat:DELIVRD STOP"
    )
    centre.inject(smpp34.DeliverSm(A, NUMBER, unmarked, sequence_number=0x7FFFFF03).encode())
    await until(lambda: centre.seen.count("deliver_sm_resp") == 2)
    assert (await world.flags(), await rig.heard()) == (["unknown_report", "unreadable"], [])
    centre.inject(bytes.fromhex("00000010 00000006 00000000 7fffff04"))
    await until(lambda: "unbind_resp" in centre.seen and not centre.links)
    world.network.violations.clear()
    assert await rig.text("ECHO") == "Heard"


@pytest.mark.parametrize(
    ("name", "is_trusted"), [("127.0.0.1", True), ("other.test", True), ("127.0.0.1", False)]
)
async def test_over_tls_the_certificate_is_checked(gateway, world, name, is_trusted):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(name).configure_cert(context)
    if is_trusted:
        authority.configure_trust(plain_tls())
    rig = await gateway("smpp")
    await rig.set(url=await world.stack.enter_async_context(rig.simulator.serving(tls=context)))
    is_sound = is_trusted and name == "127.0.0.1"
    assert await rig.send() == ("delivered" if is_sound else "queued")
    assert ("certificate" in (await world.post("/gateways/free/check"))["text"]) != is_sound


async def test_against_a_server_that_we_did_not_write(gateway, world):
    port = free_port()
    server = smpp34.Server("127.0.0.1", port)
    await server.start()
    world.stack.push_async_callback(server.stop)
    rig = await gateway("smpp", url=f"smpp://127.0.0.1:{port}")
    await world.settle()
    session = await server.next()
    assert (await session.deliver_sm(NUMBER, b"ECHO \x05\x00", source_addr=A)).is_success

    sending = asyncio.create_task(world.settle())
    submit = await server.next()
    assert (submit.destination_addr, submit.short_message) == (A, b"Heard \x05\x00")
    assert (submit.source_addr_ton, submit.registered_delivery) == (1, 1)
    submit.accept("0a1b2c3d")
    await sending
    receipt = (
        b"id:A1B2C3D sub:001 dlvrd:001 submit date:2612171200 done date:2612171200 stat:DELIVRD"
    )
    assert (await session.deliver_sm(NUMBER, receipt, source_addr=A, esm_class=4)).is_success
    assert await world.column("SELECT state FROM messages") == ["delivered"]
    assert await rig.heard() == ["ECHO é@"]
    await world.restart()


async def test_a_submit_that_gets_a_generic_nack_fails_and_the_link_goes_on(gateway, world):
    rig = await gateway("smpp")
    await world.settle()
    message_id, centre = await rig.order(), rig.simulator
    centre.is_mute = True
    sending = asyncio.create_task(world.node.catch_up())
    await until(lambda: "submit_sm" in centre.seen)
    centre.is_mute = False
    centre.inject(bytes.fromhex("00000010 80000000 00000003 00000002"))
    await sending
    assert (await rig.outcome(message_id))[0] == "failed"
    assert (await rig.send(), centre.seen.count("bind_transceiver")) == ("delivered", 1)
