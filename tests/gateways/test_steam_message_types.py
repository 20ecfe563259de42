import ssl
from datetime import timedelta

import pytest
import trustme

from engine.sandbox.http import Response, listening
from tests.world import SECRETS, A, B, milliseconds

UDH, DATA, LINK = "060504158a0000", "00ff8081e4", "http://127.0.0.1/a?b=1&c=2"
FREE = {"gateway": "steam", "to": B, "sender": "Piippu"}


def last(world, number=A):
    sms = world.phone(number).log[-1]
    return sms.udh, sms.text, sms.link, sms.charged_cents


@pytest.mark.parametrize("form", ["url", "hex"])
async def test_a_binary_reply_is_the_same_on_a_retry(world, form):
    keys = {
        "keywords.weather.reply": None,
        "keywords.weather.udh": UDH,
        "keywords.weather.data": DATA,
    }
    await world.apply(keys | {"gateways.steam.udh_header": form})
    world.network.faults.repeat = 1
    await world.text("sää")
    assert last(world) == (UDH, DATA, "", 200)


async def test_a_wap_push_reply_keeps_the_subscribers_text_as_text(world):
    await world.apply({"keywords.weather.reply": "{args}", "keywords.weather.wap_url": LINK})
    await world.text("sää </si> & ä")
    assert last(world) == ("", "</si> & ä", LINK, 200)


async def test_a_content_server_may_answer_in_binary(world):
    udh = (("X-Pipe-UDH", "%06%05%04%15%8A%00%00"),)
    url, _ = await world.partner(
        Response(200, bytes.fromhex(DATA), "application/octet-stream", "", udh)
    )
    await world.apply({"keywords.weather.reply": None, "keywords.weather.content_url": url})
    await world.text("sää")
    assert last(world) == (UDH, DATA, "", 200)


@pytest.mark.parametrize(
    ("fields", "path", "received"),
    [
        ({"text": "", "udh": UDH, "data": DATA}, "smsout", (UDH, DATA, "")),
        ({"text": "Ä", "wap_url": LINK}, "wappush", ("", "Ä", LINK)),
        ({"text": "Ä", "bookmark_url": LINK}, "wapbookmark", ("", "Ä", LINK)),
    ],
)
async def test_each_type_of_push(world, fields, path, received):
    await world.subscribe()
    await world.push(**fields)
    assert (world.requests[0].path, last(world)) == (f"/input/{path}", (*received, 95))
    assert await world.money() == {"gross": 95}


async def test_steam_holds_a_free_message_but_never_a_paid_one(world):
    await world.subscribe()
    later = world.clock.now() + timedelta(days=5)
    message = await world.post("/messages", **FREE, text="Later", send_at=later.isoformat())
    await world.push(send_at=later.isoformat())
    assert world.phone(B).received == []
    await world.wait(4 * 86400)
    assert (await world.get(f"/messages/{message['id']}"))["state"] == "sent"
    await world.wait(86400)
    assert [send.get("sendTime") for send in world.sends] == [[str(milliseconds(later))], None]
    assert world.phone(B).received == ["Later"]


async def test_with_https_lite_reports_reach_a_certificate_that_nobody_vouches_for(world):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(tls)

    async def forward(request):
        return Response(
            (await world.http.get(f"{request.path}?{request.query.decode()}")).status_code
        )

    await world.apply({"gateways.steam.https_lite": True})
    async with listening(forward, tls=tls) as world.core.settings.public_url:
        await world.text("sää")
        await world.subscribe()
        await world.push()
    assert world.sends[0]["dlrurl"][0].startswith("fi-steam-https-lite://127.0.0.1")
    assert await world.money() == {"gross": 295}


async def test_accounts_have_their_own_logins_tokens_and_shortcodes(world):
    world.environ |= {name.replace("STEAM", "SECOND"): value for name, value in SECRETS.items()}
    url, requests = await world.partner(Response(403))
    second = {"kind": "steam", "url": url, "login": "other", "free_client_id": "free"}
    await world.apply({"gateways.second": second})
    await world.post("/messages", **FREE | {"gateway": "second"}, text="Two")
    await world.post("/messages", **FREE, text="One")
    await world.settle()
    assert (world.phone(B).received, requests[0].body[:12]) == (["One"], b"login=other&")
    assert (await world.callback("mo", f"msisdn={A}&to=16233&msg=SAA", "second")).status_code == 204


async def test_low_credit_is_an_alert_until_there_is_more(world):
    for world.steam.setup.credits, flags in ((101, []), (100, ["low_credit"]), (500, [])):
        await world.post("/messages", **FREE, text="x")
        await world.settle()
        assert await world.flags() == flags


async def test_curly_quotes_are_replaced_only_where_that_avoids_ucs_2(world):
    await world.apply({"plain_punctuation": True})
    await world.subscribe()
    for text in ("”Hyvä” – it’s…", "”Hyvä” 😀"):
        await world.push(text)
    assert world.phone().received[1:] == ['"Hyvä" - it\'s...', "”Hyvä” 😀"]
