"""Scripts that were written for Steam or Kannel, behind Piippu."""

from urllib.parse import parse_qsl

import pytest

from engine.sandbox.http import Response
from tests.gateways.rig import Rig
from tests.stories import DAY, erase
from tests.world import NO_CREDIT, A, B, milliseconds

SORRY = "Palvelussa on häiriö. Sinua ei veloitettu."


def given(request, charset="cp1252"):
    return dict(parse_qsl(request.query.decode(), keep_blank_values=True, encoding=charset))


def said(text="Sunny", status=200, content_type="text/plain", **headers):
    named = tuple((f"X-Pipe-{name}", value) for name, value in headers.items())
    return Response(
        status,
        text.encode("cp1252") if isinstance(text, str) else text,
        content_type,
        headers=named,
    )


async def behind_weather(world, answer, path="/sms", style="steam", **keys):
    url, calls = await world.partner(answer)
    keys = {"reply": None, "content_url": url + path, "content_style": style, **keys}
    await world.apply(
        {f"keywords.weather.{key}": value for key, value in keys.items()}
        | {"shortcodes.16233.error_reply": SORRY}
    )
    return calls


async def test_the_script_is_called_once_and_as_steam_would(world):
    calls = await behind_weather(world, said("Hyvää päivää, 5 €"), "/sms?account=a%20b#part")
    for _ in range(2):
        answer = await world.mo(" Sää  Hämeenlinna & 5€+", dlrid="ab.1-2", parts=2, extra="ö")
        assert (answer.text, answer.headers["X-Pipe-Charge"]) == ("Hyvää päivää, 5 €", "200")
    [call] = calls
    assert (call.method, call.body, b"S%E4%E4" in call.query) == ("GET", b"", True)
    assert given(call) == {
        "account": "a b",
        "msisdn": A,
        "to": "16233",
        "msg": " Sää  Hämeenlinna & 5€+",
        "op": "FISRA",
        "dlrid": "ab.1-2",
        "parts": "2",
        "extra": "ö",
        "scts": str(milliseconds(world.clock.now())),
    }


async def test_its_answer_is_read_as_steam_would(world):
    link = '<si><indication href="http://example.com/a">Open</indication></si>'
    cases = [
        (said("ä".encode(), content_type="text/plain;charset=UTF8"), "ä", 200),
        (said("<p>ä<b>ö</b></p>", content_type="text/html"), "äö", 200),
        (said("", 204), "", 0),
        (said("", Charge="200"), "", 0),
        (said(" \r\n"), "", 0),
        (said("\ufeff\n".encode()), "", 0),
        (said("\ufeffä".encode()), "ä", 200),
        (said("\ufeff".encode(), content_type="text/html;charset=latin1"), "", 0),
        (said("Fatal error: Uncaught Error in /var/www/sms.php"), SORRY, 0),
        (said("<b>Warning</b>: x in <b>/a.php</b> on line 3", content_type="text/html"), SORRY, 0),
        (said("Sunny\nTraceback (most recent call last):"), SORRY, 0),
        (said("Warning: ice in Oulu on line 3"), "Warning: ice in Oulu on line 3", 200),
        (said("<html></html>", content_type="text/html"), "", 0),
        (said(Success="false"), "Sunny", 0),
        (said(Success="FALSE", Charge="200"), "Sunny", 0),
        (said(Charge="95"), "Sunny", 95),
        (said(Charge="300"), SORRY, 0),
        (said(Charge="96"), SORRY, 0),
        (said(Charge="2,00"), SORRY, 0),
        (said("", 500), SORRY, 0),
        (said(status=302), SORRY, 0),
        (said(status=202), SORRY, 0),
        (said("{}", content_type="application/json"), SORRY, 0),
        (said(link, content_type="application/vnd.wap.si"), "Open", 200),
        (said(b"\x01\xff", content_type="application/octet-stream", UDH="%02%70%00"), "01ff", 200),
    ]
    answers = [each for each, *_ in cases]

    async def next_answer(_):
        return answers.pop(0)

    await behind_weather(world, next_answer)
    for number, (_, text, cents) in enumerate(cases):
        msisdn = f"3584500001{number:02}"
        got = await world.text("sää Oulu", msisdn)
        assert (got.lower(), world.phone(msisdn).paid_cents) == (text.lower(), cents), number
    assert await world.money() == {"gross": sum(cents for *_, cents in cases)}


async def test_it_hears_of_no_stop_and_of_no_order_past_a_limit(world):
    calls = await behind_weather(world, said())
    await world.apply({"limits.per_day_cents": 200})
    for text in ("sää Ii", "sää Oulu", "SÄÄ STOP", "sää ohje"):
        await world.text(text)
    assert ([given(each)["msg"] for each in calls], world.phone().paid_cents) == (["sää Ii"], 200)


async def test_after_an_ok_it_gets_the_order_and_not_the_ok(world):
    calls = await behind_weather(world, said())
    await world.apply({"shortcodes.16233.confirm_above_cents": 100})
    await world.text("sää Pori")
    assert not calls
    assert await world.text("Sää, OK!") == "Sunny"
    assert given(calls[0])["msg"] == "Sää Pori"


async def test_reports_are_passed_on_once_through_an_outage_and_a_restart(world):
    statuses = [503]

    async def receive(_):
        return Response(statuses.pop(0) if statuses else 200)

    url, reports = await world.partner(receive)
    await behind_weather(world, said(DLRURL=f"{url}/dlr?order=7"))
    answer = await world.mo("sää", dlrid="a b")
    assert url not in answer.headers["X-Pipe-DLRURL"]
    for _ in range(2):
        await world.report(
            answer, id="a b", result="delivered", desc="NO_ERROR", dlrdt=1797501600000
        )
    await world.settle()
    await world.restart()
    await world.wait(6)
    await world.wait(DAY)
    assert [each.method for each in reports] == ["GET", "GET"]
    assert given(reports[1]) == {
        "order": "7",
        "id": "a b",
        "msisdn": A,
        "status": "DELIVERED",
        "result": "delivered",
        "desc": "NO_ERROR",
        "dlrdt": "1797501600000",
    }
    [delivery] = (await world.get("/webhooks/_scripts/deliveries"))["items"]
    assert (delivery["state"], await world.money()) == ("delivered", {"gross": 200})


async def test_a_default_address_gets_failures_and_nothing_about_our_own_replies(world):
    url, reports = await world.partner(Response(200))
    answers = [said(), said(Charge="300")]

    async def next_answer(_):
        return answers.pop(0)

    calls = await behind_weather(world, next_answer, report_url=f"{url}/default")
    await world.text("sää", NO_CREDIT)
    assert await world.text("sää") == SORRY
    await world.settle()
    [report] = map(given, reports)
    assert (report["id"], report["desc"]) == (given(calls[0])["dlrid"], "BILLING_ERROR")


@pytest.mark.parametrize(
    "address",
    ["http://localhost:9/dlr", "ftp://127.0.0.1/", "/dlr", f"http://127.0.0.1/{'a' * 2500}"],
)
async def test_an_address_that_is_not_allowed_is_flagged_and_never_called(world, address):
    await behind_weather(world, said(DLRURL=address))
    assert await world.text("sää") == "Sunny"
    await world.settle()
    assert await world.flags() == ["report_not_passed"]
    assert (await world.get("/webhooks/_scripts/deliveries"))["items"] == []


async def test_an_erasure_takes_the_addresses_away(world):
    url, reports = await world.partner(Response(503))
    await behind_weather(world, said(DLRURL=f"{url}/?phone={A}"))
    await world.text("sää")
    await world.settle()
    await erase(world)
    await world.wait(3600)
    kept = "SELECT m::text FROM messages m UNION ALL SELECT d::text FROM webhook_deliveries d"
    assert (len(reports), A in "".join(await world.column(kept))) == (1, False)


async def test_a_text_by_another_gateway_is_put_in_steams_form(world):
    rig = await Rig.open(world, "cellsynt")
    url, reports = await world.partner(Response(200))
    script, calls = await world.partner(said("Hej", DLRURL=url))
    [number] = world.core.revision.catalogue.shortcodes.keys() - {"16232", "16233"}
    await world.apply({f"shortcodes.{number}.unknown_url": script})
    assert await rig.text("Hallå där") == "Hej"
    call, report = given(calls[0]), given(reports[-1])
    assert (call["msg"], call["to"], call["parts"], call["scts"].isdecimal()) == (
        "Hallå där",
        number,
        "1",
        True,
    )
    assert (report["id"], report["msisdn"], report["status"]) == (call["dlrid"], A, "DELIVERED")


async def test_kannels_escapes_are_filled_and_its_headers_ignored(world):
    headers = (("X-Kannel-To", B), ("X-Kannel-From", "X"), ("X-Kannel-UDH", "%02%70%00"))
    escapes = "&".join(f"{each}=%{each}" for each in "ksSrabtTpPqQincCuz") + "&pc=%%25&sp=%20"
    calls = await behind_weather(
        world, Response(202, b"\xe4", "text/plain", headers=headers), f"/?{escapes}", "kannel"
    )
    assert await world.text("Sää  Ää+x y*&z=%p  c d") == "ä"
    assert (world.phone().paid_cents, world.phone(B).log) == (200, [])
    assert given(calls[0], "utf-8") == {
        "k": "Sää",
        "s": "Ää+x",
        "S": "y~&z=%p",
        "r": "c d",
        "a": "Sää Ää+x y*&z=%p c d",
        "b": "Sää  Ää+x y*&z=%p  c d",
        "t": "2026-12-17 10:00:00",
        "T": "1797501600",
        "p": A,
        "q": A,
        "P": "16233",
        "Q": "16233",
        "i": "steam",
        "n": "weather",
        "c": "0",
        "C": "UTF-8",
        "u": "",
        "z": "%z",
        "pc": "%",
        "sp": " ",
    }


async def test_unknown_words_are_handed_on_free_and_a_payer_is_still_heard(world):
    url, calls = await world.partner(said("Chat", Charge="200"))
    await world.apply({"shortcodes.16233.unknown_url": url})
    assert await world.text("moi kaikki", B) == "Chat"
    await world.subscribe()
    assert "Chat Sinulla on voimassa maksullinen tilaus" in await world.text("mikä tämä on")
    await world.text("Hei, lopeta tilaus kiitos")
    assert (len(calls), await world.state(), await world.money()) == (2, "ended", {})
    assert [each["msisdn"] for each in (await world.get("/inbox"))["items"]] == [A]
    trial = await world.post("/trials", shortcode="16233", text="moi")
    assert (trial["outcome"], trial["price"]["gross_cents"], len(calls)) == ("needs_content", 0, 2)


async def test_a_failing_script_leaves_the_unknown_reply_and_a_robot_is_not_answered_for_ever(
    world,
):
    async def count(_):
        return said(f"Answer {len(calls)}", 200 if len(calls) > 1 else 500)

    url, calls = await world.partner(count)
    await world.apply({"shortcodes.16233.unknown_url": url})
    assert (await world.text("moi", B)).startswith("Tuntematon")
    assert len([each for _ in range(22) if (each := await world.text("poissa toimistolta"))]) == 20
    assert await world.flags() == ["content_failed", "loop"]
