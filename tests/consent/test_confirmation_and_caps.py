import pytest

from tests.world import A, milliseconds

CONFIRM = {"channels.horoscope.confirm": True}
NEWS = {
    "shortcode": "16233",
    "words": ["NEWS"],
    "client_id": "n",
    "welcome": "STOP",
    "confirm": True,
}


@pytest.mark.parametrize("ok", ["OK", "horo ok!", "Ok horo"])
async def test_only_ok_subscribes_and_the_window_runs_from_it(world, ok):
    await world.apply(CONFIRM | {"channels.horoscope.max_per_week": 7})
    assert (await world.text("HORO")).startswith("HORO: 0,95 €/viesti, enintään 7/viikko. Vahvista")
    await world.wait(600)
    await world.push()
    assert (await world.state(), world.sends) == ("awaiting_confirmation", [])
    assert (await world.text(ok)).startswith("Tilasit")
    await world.push()
    await world.wait(89)
    assert world.phone().paid_cents == 0
    await world.wait(1)
    assert world.phone().paid_cents == 95


async def test_an_ok_that_is_late_early_unasked_or_stopped_subscribes_nobody(world):
    await world.apply(CONFIRM)
    before = milliseconds(world.clock.now())
    await world.text("OK")
    await world.text("HORO OK")
    await world.mo("OK", scts=before)
    assert await world.state() == "awaiting_confirmation"
    world.clock.advance(3600)
    await world.text("OK")
    assert (await world.subscription())["end_reason"] == "not_confirmed"
    for text in ("HORO", "STOP", "OK"):
        await world.text(text)
    assert await world.state() == "ended"


async def test_a_number_has_one_open_confirmation_on_a_shortcode(world):
    await world.apply(CONFIRM | {"channels.news": NEWS})
    for text in ("HORO", "NEWS", "OK", "OK"):
        await world.text(text)
    assert [await world.state(A, name) for name in ("horoscope", "news")] == ["ended", "activating"]


async def test_an_ok_agrees_to_the_price_that_was_shown(world):
    await world.apply(CONFIRM)
    await world.text("HORO")
    await world.apply({"channels.horoscope.price_cents": 200})
    for text, price_cents in (("OK", 95), ("HORO", 95), ("OK", 200)):
        await world.text(text)
        assert (await world.subscription())["price_cents"] == price_cents


async def test_a_dear_purchase_takes_keyword_ok_and_charges_once(world):
    await world.apply({"shortcodes.16233.confirm_above_cents": 100})
    question = "SÄÄ maksaa 2,00 €. Vahvista: lähetä SÄÄ OK numeroon 16233."
    assert [await world.text(text) for text in ("sää Turku", "OK")] == [question, question]
    assert (await world.text("sää ok")).startswith("Sää Turku")
    assert (await world.text("sää ok"), world.phone().paid_cents) == (question, 200)
    await world.apply({"keywords.weather.price_cents": 300})
    assert "3,00 €" in await world.text("sää ok")
    assert world.phone().paid_cents == 200


async def test_a_reminder_comes_every_so_many_days(world):
    await world.apply({"channels.horoscope.remind_every_days": 30})
    await world.subscribe()
    for days, count in ((29, 0), (1, 1), (29, 1), (1, 2)):
        await world.wait(days * 86400)
        assert len(world.sends) == count
    assert "STOP" in world.phone().received[-1]
    assert world.phone().paid_cents == 0


async def test_a_reminder_comes_every_so_many_euros(world):
    keys = {"remind_every_cents": 200, "reminder": "{spent}. STOP"}
    await world.apply({f"channels.horoscope.{key}": value for key, value in keys.items()})
    await world.subscribe()
    for _ in range(5):
        await world.push("x")
    assert world.phone().received[1:] == [*"xxx", "2,85 €. STOP", *"xx", "4,75 €. STOP"]


async def test_a_fixed_term_ends_by_itself(world):
    await world.apply({"channels.horoscope.term_days": 7})
    await world.subscribe()
    await world.wait(7 * 86400)
    await world.push()
    assert (await world.subscription())["end_reason"] == "term_ended"
    assert world.phone().received[1:] == ["Horoskoopin tilaus on lopetettu."]


async def test_after_so_many_messages_consent_is_asked_again(world):
    await world.apply({"channels.horoscope.reconfirm_after_messages": 2})
    await world.subscribe()
    for _ in range(3):
        await world.push()
    assert (await world.state(), world.phone().paid_cents) == ("awaiting_confirmation", 190)
    assert "OK" in world.phone().received[-1]
    await world.subscribe(word="OK")
    for _ in range(3):
        await world.push()
    await world.wait(3 * 86400)
    assert (await world.state(), world.phone().paid_cents) == ("ended", 380)


async def test_a_daily_limit_stands_beside_the_monthly_one(world):
    await world.apply({"limits.per_day_cents": 250})
    await world.subscribe()
    await world.text("sää")
    await world.text("sää")
    await world.push()
    await world.until("2026-12-18T00:00:00+02:00")
    await world.text("sää")
    assert world.phone().paid_cents == 400


async def test_a_blocked_number_is_charged_and_sent_nothing(world):
    await world.subscribe()
    await world.api("PUT", f"/subscribers/{A}/block", json={"reason": "A child's phone"})
    assert [await world.text(text) for text in ("sää", "HORO")] == ["", ""]
    await world.push()
    message = {"gateway": "steam", "to": A, "sender": "Piippu", "text": "x"}
    assert (await world.api("POST", "/messages", json=message)).status_code == 422
    assert ((await world.subscription())["end_reason"], world.phone().paid_cents) == ("blocked", 0)
    await world.api("DELETE", f"/subscribers/{A}/block")
    await world.text("sää")
    assert world.phone().paid_cents == 200
