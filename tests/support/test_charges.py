"""What explains a charge, and a subscriber's conversation."""

import pytest

from engine.support.callbacks import readable
from tests.console.people import Person
from tests.stories import DAY, erase, import_list, on_horoscope, unsubscribe
from tests.world import NO_CREDIT, PASSWORD, TOKEN, A, B


async def charges(world):
    ids = await world.column("SELECT DISTINCT message_id FROM ledger_entries ORDER BY 1")
    return [await world.get(f"/charges/{each}") for each in ids]


def words(consent):
    """What each side said, in order."""
    said = (each[side] for each in consent["exchanges"] for side in ("text", "message"))
    return [each["text"] for each in said if each]


async def test_a_purchase_shows_the_text_the_question_and_each_callback(world):
    await world.apply({"shortcodes.16233.confirm_above_cents": 100})
    question, reply = await world.text("sää Ii"), await world.text("SÄÄ OK")
    await world.apply({"shortcodes.16233.confirm_above_cents": None})
    await world.text("sää ok")
    await world.text("ääni", to="16232")
    await world.text("sää", NO_CREDIT)
    confirmed, plain, voted, failed = await charges(world)
    assert words(confirmed["consent"]) == ["sää Ii", question, "SÄÄ OK", reply]
    assert [each["consent"]["kind"] for each in (confirmed, plain)] == ["confirmed_order", "order"]
    assert [(each["kind"], each["status"]) for each in confirmed["callbacks"]] == [
        ("text", None),
        ("report", "delivered"),
    ]
    assert "msg=s%E4%E4+Ii" in confirmed["consent_callbacks"][0]["raw"]
    assert [each["amount_cents"] for each in confirmed["entries"]] == [200, -200, 200]
    assert (voted["text"]["id"], voted["message"], voted["state"]) == (voted["id"], None, "billed")
    assert (failed["state"], failed["refundable_cents"]) == ("failed", 0)
    assert (await world.api("GET", f"/charges/{plain['text']['id']}")).status_code == 404


async def test_a_push_shows_the_terms_of_its_day_and_not_later_ones(world):
    welcome = await world.text("HORO")
    await world.wait(90)
    await world.push("First")
    changes = on_horoscope(
        price_cents=200, welcome="Nyt {price}. Lopeta: STOP", reconfirm_after_messages=1
    )
    await world.apply(changes)
    second_welcome = await world.text("HORO")
    await world.wait(90)
    await world.push("Second")
    question, thanks = world.phone().received[-1], await world.text("OK")
    await world.wait(90)
    await world.push("Third")
    await world.text("STOP")
    first, second, third = await charges(world)
    assert (first["message"]["text"], words(first["consent"])) == ("First", ["HORO", welcome])
    assert words(second["consent"]) == ["HORO", second_welcome]
    assert words(third["consent"]) == [question, "OK", thanks]
    assert [
        (c["consent"]["kind"], c["consent"]["terms"]["price_cents"]) for c in (first, third)
    ] == [
        ("join", 95),
        ("confirmed_join", 200),
    ]
    assert first["consent"]["ending"]["stop"]["text"]["text"] == "STOP"


async def test_an_import_gives_its_evidence_and_an_erasure_takes_the_words_away(world):
    await world.apply(on_horoscope(confirm=True))
    await import_list(world, B)
    question = await world.text("HORO")
    await world.subscribe(word="OK")
    await world.push()
    imported, confirmed = await charges(world)
    evidence = imported["consent"]["imported"]
    assert (evidence["consented_on"], evidence["source"]) == ("2026-12-01", "Form")
    assert words(confirmed["consent"])[:3] == ["HORO", question, "OK"]
    await erase(world)
    _, erased = await charges(world)
    assert (erased["msisdn"], words(erased["consent"])) == (None, [""] * 4)
    assert [each["raw"] for each in erased["callbacks"]] == [None]
    person = await Person.signed_in(world, "support")
    for path in (f"/charges/{erased['id']}", f"/evidence?charge={erased['id']}"):
        answer = await person.get(path)
        assert ("no longer kept" in answer.text, A in answer.text) == (True, False)


async def test_each_part_of_a_long_reply_has_its_callback_and_no_secret_shows(world):
    await world.apply({"keywords.weather.reply": "Pitkä " * 30})
    answer = await world.mo(
        "sää", echo=f"{world.url}/gateways/steam/{TOKEN}/mo", pin=PASSWORD, pages="ä" * 3000
    )
    for part in ("one", "two"):
        await world.report(answer, id=part, password="another", note="<b>")
    [charge] = await charges(world)
    assert [each["kind"] for each in charge["callbacks"]] == ["text", "report", "report"]
    person = await Person.signed_in(world, "support")
    for shown in (str(charge), (await person.get(f"/charges/{charge['id']}")).text):
        assert [each for each in (TOKEN, "s3cret", "another") if each in shown] == []
        assert "id=two" in shown
    pdf = await world.api("GET", "/evidence", params={"msisdn": A, "format": "pdf"})
    assert pdf.content.startswith(b"%PDF")


@pytest.mark.parametrize(
    ("raw", "shown"),
    [
        (b"", None),
        (b"id=1&Password=x&keyword=HORO", "id=1&Password=***&keyword=HORO"),
        (b"api_key=x\nid=2&pwd=y", "api_key=***\nid=2&pwd=***"),
        (b'{"id": 1, "token": "a\\"b"}', '{"id": 1, "token": "***"}'),
        (b"<ns:password a='b'>x</ns:password>", "<ns:password a='b'>***</ns:password>"),
        (b"/HUNTER2/", "/***/"),
        (b"\x00\x05\xff\x1b[2J", r"\x00\x05\xff\x1b[2J"),
        ("sää\u202e\r".encode(), r"sää\u202e\r"),
    ],
)
def test_a_callback_is_shown_as_text_with_nothing_unseen_and_no_secret(raw, shown):
    assert readable(raw, [b"hunter2"]) == shown


async def test_a_conversation_has_one_row_for_each_charge_and_sums_that_agree(world):
    await world.subscribe()
    await world.push()
    await world.text("sää")
    await world.wait(20 * DAY)
    await world.push()
    await world.text("mitä?", to="16232")
    await unsubscribe(world)
    pages = [await world.get(f"/subscribers/{A}/conversation", limit=4)]
    cursor = pages[0]["next_cursor"]
    pages.append(await world.get(f"/subscribers/{A}/conversation", limit=4, cursor=cursor))
    rows = [row for page in pages for row in page["items"]]
    prices = [row["charge"] and row["charge"]["price_cents"] for row in rows]
    assert sorted(prices[:2], key=bool) + prices[2:] == [None, 100, 95, 200, 95, None]
    assert [row["change"]["end_reason"] for row in rows if row["change"]] == ["support"]
    await world.post(f"/charges/{rows[3]['charge']['id']}/refunds", why="Half", cents=100)
    of_december = await world.get(f"/subscribers/{A}/conversation", month="2026-12")
    assert [row["charge"]["service"] for row in of_december["items"]] == ["weather", "horoscope"]
    found = await world.get(f"/subscribers/{A}")
    assert [
        (s["month"], s["service"], s["billed_cents"], s["refunded_cents"]) for s in found["sums"]
    ] == [
        ("2027-01", "horoscope", 95, 0),
        ("2027-01", None, 100, 0),
        ("2026-12", "horoscope", 95, 0),
        ("2026-12", "weather", 200, 100),
    ]
    assert [each["billed_cents"] for each in found["sums_by_month"]] == [195, 295]
    assert [each["billed_cents"] for each in found["sums_by_service"]] == [190, 100, 200]
    assert found["total"]["billed_cents"] - 100 == (await world.money())["gross"]
