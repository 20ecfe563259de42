"""What people and machines really send, judged by the phone's bill."""

import pytest

from tests.stories import ELSEWHERE, NEWS, on_horoscope
from tests.world import A, B, milliseconds, numbers

LEAVING = [
    *("Please stop sending these", "Hei, lopeta tilaus kiitos", "Snälla stopp nu tack"),
    *("I want to cancel my subscription", "> Hyvä päivä\nSTOP\nt. M"),
    *("LOPETUS", "PERUUTA", "Haluan lopettaa", "Lopettakaa", "AVSLUTA", "STOPALL", "OPT OUT"),
    *("REVOKE", "STPO", "STOPHORO"),
    *("Saa lopettaa tilauksen, kiitos", "SÄÄ please stop sending", "SÄÄ lopetus"),
    *("HORO POIS", "HORO OFF", "Horo pois, en halua enää"),
]


async def test_a_request_to_leave_ends_the_subscription_and_costs_nothing(world):
    people = dict(zip(numbers(len(LEAVING)), LEAVING, strict=True))
    await world.subscribe(*people)
    await world.apply(on_horoscope(price_cents=300))
    for number, text in people.items():
        assert "lopetettu" in await world.text(text, number), text
    await world.wait(90)
    await world.push()
    assert {(await world.state(n), world.phone(n).paid_cents) for n in people} == {("ended", 0)}


@pytest.mark.parametrize(
    "text", ["HORO lopetus", "Horo? En ole tilannut", "Horo tulee vieläkin, miksi?", "Horo kiitos"]
)
async def test_one_who_has_left_is_not_subscribed_by_a_text_about_it(world, text):
    await world.subscribe()
    await world.text("STOP")
    await world.subscribe(word=text)
    await world.push()
    assert world.phone().paid_cents == 0


async def test_a_join_word_with_one_word_joins_and_with_a_sentence_asks(world):
    assert (await world.text("HORO oinas", A)).startswith("Tilasit")
    assert "OK" in await world.text("Horo minulle joka aamu", B)
    await world.wait(90)
    await world.push()
    await world.subscribe(B, word="OK")
    await world.push("Tomorrow's")
    assert (world.phone(A).paid_cents, world.phone(B).paid_cents) == (190, 95)


@pytest.mark.parametrize("text", ["Horo kiitos", "Horo tuli tänään myöhässä", "HORO OK"])
async def test_a_subscribers_remark_changes_no_terms_and_says_how_to_leave(world, text):
    await world.subscribe()
    await world.apply(on_horoscope(price_cents=300))
    reply = await world.text(text)
    assert "0,95 €" in reply
    assert "STOP" in reply
    await world.text("OK")
    await world.push()  # the gateway has registered the number afresh, so this must wait
    await world.wait(90)
    assert world.phone().paid_cents == 95


async def test_a_reaction_does_nothing(world):
    await world.subscribe()
    assert await world.text("Liked “Hyvä päivä. Lopetus: STOP.”") == ""
    assert (await world.state(), (await world.get("/inbox"))["items"]) == ("active", [])


async def test_all_beside_a_stop_word_ends_everything_everywhere(world):
    await world.apply(ELSEWHERE | {"channels.news": NEWS})
    for text, to in (("HORO", "16233"), ("UUTISET", "16233"), ("VINKKI", "17000")):
        await world.text(text, to=to)
    assert await world.text("Lopeta horo ja kaikki muutkin") == "Kaikki tilauksesi on lopetettu."
    assert {await world.state(A, name) for name in ("horoscope", "news", "tips")} == {"ended"}


async def test_the_answer_to_a_stop_names_what_is_still_paid_for_and_how_to_end_it(world):
    await world.apply(ELSEWHERE)
    await world.text("VINKKI", to="17000")
    reply = await world.text("STOP")
    assert "Kaikki" not in reply
    assert reply.endswith("VINKKI (0,50 €/viesti). Lopeta: lähetä STOP numeroon 17000.")
    await world.text("HORO")
    assert (await world.text("mitä")).endswith("lähetä STOP KAIKKI numeroon 16233.")
    await world.text("STOP KAIKKI")
    assert await world.state(A, "tips") == "ended"


async def test_a_quoted_reply_and_a_complaint_are_free_and_go_to_the_inbox(world):
    texts = [
        "> Sää Turku: aurinkoista, +18 astetta.\nMiksi tämä maksoi?",
        "Sää maksoi 2 euroa, miksi",
    ]
    for text in texts:
        await world.text(text)
    assert world.phone().paid_cents == 0
    assert [each["text"] for each in (await world.get("/inbox"))["items"]] == texts[::-1]
    await world.text("sää ok")  # it was an order after all
    assert world.phone().paid_cents == 200


@pytest.mark.parametrize("reply", ["Sää {args}: aurinkoista, +18 astetta.", "Sää poutainen"])
@pytest.mark.parametrize("echo", ["{}", "Auto-reply: {}", "{} (sent automatically)"])
async def test_a_robot_that_echoes_is_charged_once_and_then_hears_nothing(world, reply, echo):
    await world.apply({"keywords.weather.reply": reply})
    text = "sää Turku"
    for _ in range(10):
        if not (heard := await world.text(text)):
            break
        text = echo.format(heard)
    assert (heard, world.phone().paid_cents, await world.flags()) == ("", 200, ["loop"])


@pytest.mark.parametrize("text", ["Olen lomalla", "OHJE", "STOP", "Horo on kiva juttu"])
async def test_a_robot_with_one_answer_gets_three_replies_an_hour(world, text):
    replies = [await world.text(text) for _ in range(6)]
    assert [bool(each) for each in replies] == [True] * 3 + [False] * 3
    assert await world.flags() == ["loop"]
    await world.wait(3600)
    assert await world.text(text)


async def test_a_stop_and_an_ok_still_work_after_we_have_fallen_silent(world):
    await world.apply(on_horoscope(confirm=True))
    for text in ["STOP"] * 5 + ["HORO"] * 5:
        await world.text(text)
    assert (await world.text("OK")).startswith("Tilasit")
    assert (await world.text("STOP"), await world.state()) == (
        "Kaikki tilauksesi on lopetettu.",
        "ended",
    )


async def test_the_same_order_again_is_no_echo_but_a_machines_sentence_is_asked_about(world):
    for _ in range(12):
        await world.text("sää Turku", A)
        await world.text("Saa jättää viestin, olen lomalla", B)
    assert (world.phone(A).paid_cents, world.phone(B).paid_cents) == (2400, 600)


async def test_a_robot_past_its_limit_is_not_told_so_for_ever(world):
    await world.apply({"limits.per_month_cents": 200})
    assert sum([bool(await world.text("sää")) for _ in range(8)]) == 4


@pytest.mark.parametrize("sender", ["Operaattori", "16100", "16233"])
async def test_what_is_not_a_person_is_only_stored(world, sender):
    sent = (("SÄÄ", "16233"), ("HORO", "16233"), ("OHJE", "16233"), ("ÄÄNI", "16232"))
    assert {(await world.mo(text, sender, to)).status_code for text, to in sent} == {204}
    assert await world.column("SELECT outcome FROM inbound_messages") == ["not_a_person"] * 4
    assert (await world.money(), await world.rows("SELECT FROM subscriptions")) == ({}, [])


async def test_stop_and_help_have_standard_texts_unless_they_are_set_to_nothing(world):
    keys = ("shortcodes.16233.stop_reply", "shortcodes.16233.help_reply")
    await world.apply(dict.fromkeys((*keys, "channels.horoscope.goodbye")) | {"helpline": "010 1"})
    await world.text("HORO")
    assert [await world.text(text) for text in ("STOP", "STOP", "STOP HORO", "OHJE")] == [
        "Tilaus HORO on lopetettu.",
        "Sinulla ei ole nyt tilauksia numerossa 16233.",
        "Sinulla ei ole tilausta HORO.",
        "HORO: 0,95 €/viesti. SÄÄ: 2,00 €. Lopeta tilaus: lähetä STOP numeroon 16233. "
        "Asiakaspalvelu: 010 1",
    ]
    await world.apply(dict.fromkeys(keys, ""))
    await world.text("HORO")
    assert [await world.text(text) for text in ("STOP", "OHJE")] == ["", ""]


async def test_where_the_gateway_greets_we_answer_the_words_that_it_does_not_know(world):
    await world.apply(on_horoscope(gateway_greets=True))
    for text in ("STOP", "peruuta"):
        await world.text("HORO")
        assert (await world.text(text)).count("lopetettu") == 1


async def test_ok_before_the_join_word_gets_a_question_that_the_gateway_can_follow(world):
    assert "lähetä HORO OK" in await world.text("OK HORO")
    assert await world.state() == "awaiting_confirmation"
    await world.subscribe(word="HORO OK")
    await world.push()
    assert world.phone().paid_cents == 95


@pytest.mark.parametrize(("is_on", "charges"), [(False, 2), (True, 1)])
async def test_one_sms_under_two_ids_is_a_repeat_if_the_gateways_key_says_so(world, is_on, charges):
    if is_on:
        await world.apply({"gateways.steam.same_text_and_time_is_repeat": True})
    stamp = milliseconds(world.clock.now())
    answers = [await world.mo("sää Ii", dlrid=each, scts=stamp) for each in "abb"]
    for each in "cd":
        await world.mo("ääni", to="16232", dlrid=each, scts=stamp)
    assert len({each.text for each in answers}) == 1
    assert sum("X-Pipe-Charge" in each.headers for each in answers[:2]) == charges
    assert await world.money() == {"pending": 200 * charges, "gross": 100 * charges}
    assert "X-Pipe-Charge" in (await world.mo("sää Ii", scts=stamp + 1)).headers


@pytest.mark.parametrize(
    ("language", "running"),
    [("fi", "jatkuva tilaus"), ("sv", "löpande"), ("en", "running"), ("et", "Püsitellimus")],
)
async def test_the_standard_texts_give_the_months_cost_and_the_helpline(world, language, running):
    settings = on_horoscope(confirm=True, max_per_day=1, remind_every_days=1)
    await world.apply(settings | {"language": language, "helpline": "010 123 4567"})
    question = await world.text("HORO")
    await world.subscribe(word="OK")
    await world.wait(86400)
    for text in (question, world.phone().received[-1]):
        assert all(each.lower() in text.lower() for each in (running, "29,45 €", "010 123 4567"))
        assert (await world.post("/measurements", text=text))["size"]["encoding"] == "GSM 03.38"


async def test_an_answer_that_is_not_quite_ok_gets_the_question_again(world):
    await world.apply(on_horoscope(confirm=True))
    for number, answers in ((A, ["Ok?", "HORO ok?"]), (B, ["Kyllä", "ok mutta mitä se tekee"])):
        question = await world.text("HORO", number)
        assert [await world.text(each, number) for each in answers] == [question] * 2
        assert await world.state(number) == "awaiting_confirmation"


async def test_a_goodbye_leaves_out_no_ended_channel_and_the_helpline_is_given_once(world):
    await world.apply({"channels.news": NEWS, "helpline": "0800 1"} | ELSEWHERE)
    for word, shortcode in (("HORO", "16233"), ("UUTISET", "16233"), ("VINKKI", "17000")):
        await world.text(word, A, shortcode)
    assert (await world.text("Sää oli väärin")).count("0800 1") == 1
    ended = "Horoskoopin tilaus on lopetettu. Tilaus UUTISET on lopetettu. Sinulla on"
    assert (await world.text("lopeta")).startswith(ended)


async def test_help_does_not_advise_a_stop_that_would_cost_money_and_end_nothing(world):
    assert await world.text("OHJE", A, "16232") == "ÄÄNI: 1,00 €."


async def test_the_simulator_writes_in_the_charset_that_the_catalogue_says(world):
    await world.apply({"gateways.steam.charset": "utf-8"})
    assert (await world.text("SÄÄ Jämsä")).startswith("Sää Jämsä")
