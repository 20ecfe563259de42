"""The text examples of the specification's chapter 6, against the engine and the simulator."""

from urllib.parse import quote
from xml.etree import ElementTree

import pytest

from engine.sandbox.http import Response
from engine.sandbox.steam.setup import Pricing, PushService
from tests.world import PASSWORD, TOKEN

NUMBER, OTHER, ID = "358400000000", "358500000000", "abcxyz.358400000000.1271230095796-81"
THANKS, SORRY = "Kiitos testauksesta!", "Virhe! Yritä myöhemmin uudelleen."
LONG = "Tämä on testiviesti jossa on €uomerkki jos toinenkin" + " €uomerkki" * 14 + "."
ACCOUNT = f"login=acme&password={quote(PASSWORD, encoding='cp1252')}"


def query(to, id_name="dlrid"):
    start = f"msisdn={NUMBER}&msg=Testiviesti&op=FISRA&to={to}"
    return f"{start}&{id_name}={ID}&scts=1274083668000&parts=1"


def keyword(shortcode, **keys):
    return {"keywords.test": {"shortcode": shortcode, "words": ["TESTIVIESTI"], **keys}}


def pipe_headers(answer):
    return {name for name in answer.headers if name.startswith("x-pipe")}


@pytest.mark.parametrize("id_name", ["dlrid", "dldid"])
async def test_6_1_a_reply_on_an_mo_billed_shortcode(world, id_name):
    await world.apply(keyword("16232", reply=THANKS))
    answer = await world.callback("mo", query("16232", id_name))
    assert (answer.status_code, answer.text, answer.headers["Content-Length"]) == (
        200,
        THANKS,
        "20",
    )
    assert pipe_headers(answer) == {"x-pipe-dlrurl"}
    assert await world.column("SELECT gateway_id FROM inbound_messages") == [ID]


async def test_6_2_a_reply_for_two_euros(world):
    await world.apply(keyword("16233", reply=THANKS, price_cents=200))
    answer = await world.callback("mo", query("16233"))
    assert (answer.text, answer.headers["X-Pipe-Charge"]) == (THANKS, "200")
    assert pipe_headers(answer) == {"x-pipe-dlrurl", "x-pipe-charge"}


async def test_6_3_a_free_error_reply_and_its_report(world):
    await world.apply({"shortcodes.16233.unknown_reply": SORRY})
    answer = await world.callback("mo", query("16233"))
    assert (answer.text, answer.headers["Content-Length"]) == (SORRY, "35")
    assert answer.headers["X-Pipe-Success"] == "false"
    await world.report(
        answer, id=ID, msisdn=NUMBER, result="delivered", desc="NO_ERROR", dlrldt=1274083670000
    )
    assert await world.column("SELECT state FROM messages") == ["delivered"]
    assert await world.money() == {}


async def test_6_4_no_reply(world):
    answer = await world.callback("mo", query("16232"))
    assert (answer.status_code, answer.content, await world.money()) == (204, b"", {"gross": 100})


async def test_6_5_a_long_push_for_three_euros_charges_each_recipient_once(world):
    await world.apply({"channels.horoscope.price_cents": 300})
    await world.subscribe(NUMBER, OTHER)
    other_id = "abcxyz.358500000000.1271230095796-82"
    xml = f"""<?xml version="1.0" encoding="UTF-8"?>
        <delivery-report><accepted><recipients>
          <recipient id="{ID}" parsed="{NUMBER}">{NUMBER}</recipient>
          <recipient id="{other_id}" parsed="{OTHER}">{OTHER}</recipient>
          2
        </recipients><messages>4</messages></accepted></delivery-report>"""
    world.script = [Response(200, xml.encode(), "text/xml; charset=UTF-8")]
    await world.push(LONG)
    [send] = world.sends
    assert (send["charge"], send["msg"], send["msisdn"]) == (["300"], [LONG], [NUMBER, OTHER])
    await world.report(f"/gateways/steam/{TOKEN}/dlr", id=ID, msisdn=NUMBER)
    await world.report(f"/gateways/steam/{TOKEN}/dlr", id=other_id, msisdn=OTHER)
    assert await world.money() == {"gross": 600}


async def test_6_6_a_push_with_a_failed_recipient(world):
    await world.mo("HORO", OTHER)
    await world.subscribe(NUMBER)
    report_id = "abcxyz.358400000000.1271231005806-60"
    xml = f"""<?xml version="1.0" encoding="UTF-8"?>
        <delivery-report><accepted><recipients>
          <recipient id="{report_id}" parsed="{NUMBER}">{NUMBER}</recipient>
          1
        </recipients><messages>1</messages></accepted>
        <failed><msisdn parsed="123">{OTHER}</msisdn></failed></delivery-report>"""
    world.script = [Response(202, xml.encode(), "text/xml;charset=UTF-8")]
    await world.push("Tämä on testiviesti.")
    await world.callback(
        "dlr",
        f"myid=1234567&id={report_id}&msisdn={NUMBER}&status=DELIVERED&result=delivered"
        "&desc=NO_ERROR&dlrtd=1271238171000",
    )
    assert await world.money() == {"gross": 95, "failed": 95}


async def test_6_5_against_the_simulator(world):
    world.steam.setup.services[""] = PushService(Pricing(300))
    answer = await world.http.post(
        f"{world.steam_url}/input/smsout",
        content=f"login=acme&password={quote(PASSWORD)}&sender=16233&charge=300&msg={quote(LONG)}"
        f"&msisdn={NUMBER}&msisdn={OTHER}",
        headers={"Content-Type": "application/x-www-form-urlencoded; charset=UTF-8"},
    )
    root = ElementTree.fromstring(answer.content)
    assert [each.get("parsed") for each in root.iter("recipient")] == [NUMBER, OTHER]
    assert (root.findtext("accepted/messages"), root.find("failed")) == ("4", None)


async def test_6_6_against_the_simulator(world):
    world.steam.setup.services[""] = PushService(Pricing(95))
    world.steam.register.add("", NUMBER, world.clock.now())
    answer = await world.http.get(
        f"{world.steam_url}/input/smsout?{ACCOUNT}&sender=16233&charge=95"
        f"&msg=T%E4m%E4%20on%20testiviesti.&msisdn={NUMBER}&msisdn=abc123"
    )
    root = ElementTree.fromstring(answer.content)
    assert root.find("accepted/recipients/recipient").tail.strip() == "1"
    assert [(each.get("parsed"), each.text) for each in root.iter("msisdn")] == [("123", "abc123")]
    assert world.phone(NUMBER).received == ["Tämä on testiviesti."]
