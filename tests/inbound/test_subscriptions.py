import asyncio

from engine.sandbox.network import Condition
from tests.world import CLOSED, NO_CREDIT, A, B, milliseconds

NEWS = {
    "shortcode": "16233",
    "words": ["UUTISET"],
    "client_id": "news",
    "price_cents": 50,
    "welcome": "Uutiset, {price}. Lopeta: STOP {keyword}",
    "goodbye": "Uutiset loppuivat.",
}


async def test_the_window_runs_from_our_commit_whatever_the_gateway_says(world):
    await world.mo("HORO", scts=milliseconds(world.clock.now()) - 3_600_000)
    await world.wait(89.9)
    assert await world.state() == "activating"
    await world.wait(0.1)
    assert await world.state() == "active"


async def test_a_push_inside_the_window_is_held_until_it_ends(world):
    await world.text("HORO")
    push = await world.push()
    await world.wait(89)
    assert (await world.states(push), world.sends) == ({"queued": 1}, [])
    await world.wait(1)
    assert (await world.states(push), world.phone().paid_cents) == ({"delivered": 1}, 95)


async def test_stop_inside_the_activation_window_charges_nothing(world):
    await world.text("HORO")
    push = await world.push()
    assert await world.text("STOP") == "Kaikki tilauksesi on lopetettu."
    await world.wait(200)
    assert (await world.states(push), world.sends) == ({"cancelled": 1}, [])


async def test_joining_again_restarts_the_window_of_the_one_subscription(world):
    await world.subscribe()
    await world.text("HORO")
    await world.push()
    assert (await world.state(), world.sends) == ("activating", [])
    await world.wait(90)
    assert world.phone().paid_cents == 95
    assert len(await world.rows("SELECT FROM subscriptions")) == 1


async def test_each_transition_keeps_its_evidence(world):
    await world.subscribe()
    await world.text("lopeta")
    assert await world.rows(
        "SELECT event, e.state, i.text, (terms->>'price_cents')::int FROM subscription_events e "
        "LEFT JOIN inbound_messages i ON i.id = e.message_id ORDER BY e.id"
    ) == [
        ("joined", "activating", "HORO", 95),
        ("window_ended", "active", None, 95),
        ("stopped", "ended", "lopeta", 95),
    ]


async def test_a_join_that_a_stop_overtook_does_not_subscribe(world):
    now = milliseconds(world.clock.now())
    await world.mo("STOP", scts=now)
    assert (await world.mo("HORO", scts=now)).status_code == 204
    assert await world.state() is None
    await world.mo("HORO", scts=now + 1)
    assert await world.state() == "activating"


async def test_a_stop_is_honoured_however_late(world):
    await world.subscribe()
    await world.mo("STOP", scts=1000)
    assert await world.state() == "ended"


async def test_a_stop_dated_years_ahead_does_not_shut_its_sender_out(world):
    await world.mo("STOP", scts=4_000_000_000_000)
    await world.text("HORO")
    assert await world.state() == "activating"


async def test_joins_and_stops_in_one_group_are_decided_in_order(world):
    texts = ["HORO", "STOP", "HORO", "STOP", "HORO"]
    await asyncio.gather(world.mo("x", B), *(world.mo(text, scts=None) for text in texts))
    arrived = await world.column("SELECT text FROM inbound_messages WHERE text <> 'x' ORDER BY id")
    assert await world.state() == ("activating" if arrived[-1] == "HORO" else "ended")


async def test_a_stop_that_names_a_channel_ends_only_that_one(world):
    await world.apply({"channels.news": NEWS})
    assert await world.text("uutiset") == "Uutiset, 0,50 €. Lopeta: STOP UUTISET"
    await world.text("HORO")
    assert await world.text("stop uutiset") == (
        "Uutiset loppuivat. Sinulla on voimassa maksullinen tilaus: HORO (0,95 €/viesti). "
        "Lopeta: lähetä STOP numeroon 16233."
    )
    assert [await world.state(A, name) for name in ("news", "horoscope")] == ["ended", "activating"]
    await world.text("uutiset")
    await world.text("STOP")
    assert [await world.state(A, name) for name in ("news", "horoscope")] == ["ended", "ended"]


async def test_when_the_gateway_greets_we_do_not(world):
    await world.apply({"channels.horoscope.gateway_greets": True})
    assert (await world.text("HORO")).count("Tilasit") == 1
    assert await world.state() == "activating"
    assert await world.text("STOP") == "Horoskoopin tilaus on lopetettu."
    assert await world.column("SELECT reply_id FROM inbound_messages") == [None, None]


async def test_a_rise_in_price_reaches_only_those_who_join_after_it(world):
    await world.subscribe(A)
    await world.apply({"channels.horoscope.price_cents": 200})
    await world.subscribe(B)
    await world.push()
    assert (world.phone(A).paid_cents, world.phone(B).paid_cents) == (95, 200)
    await world.subscribe(A)
    await world.push()
    assert world.phone(A).paid_cents == 295


async def test_three_subscriber_errors_in_a_row_end_the_subscription(world):
    await world.subscribe(CLOSED)
    world.network.faults.repeat = 1
    for expected in ("active", "active", "ended"):
        await world.push()
        assert await world.state(CLOSED) == expected
    assert (await world.subscription(CLOSED))["end_reason"] == "subscriber_errors"


async def test_a_delivery_starts_the_count_again(world):
    await world.subscribe()
    for condition in ["closed", "closed", "fine", "closed", "closed"]:
        world.phone().condition = Condition(condition)
        await world.push()
    assert await world.state() == "active"


async def test_errors_count_in_the_order_sent_not_the_order_reported(world):
    await world.subscribe()
    world.network.faults.drop_reports = 1
    for _ in range(5):
        await world.push()
    urls = [send["dlrurl"][0] for send in world.sends]
    for index in (0, 4, 2):
        await world.report(urls[index], "DELIVERY_FAILED", desc="SUBSCRIBER_ERROR")
    await world.report(urls[1])
    assert await world.state() == "active"
    await world.report(urls[3], "DELIVERY_FAILED", desc="SUBSCRIBER_ERROR")
    assert await world.state() == "ended"


async def test_errors_of_an_earlier_subscription_do_not_count(world):
    await world.subscribe(CLOSED)
    for _ in range(2):
        await world.push()
    await world.text("STOP", CLOSED)
    await world.subscribe(CLOSED)
    await world.push()
    assert await world.state(CLOSED) == "active"


async def test_a_billing_error_pauses_for_a_day_and_five_end_it(world):
    await world.subscribe(NO_CREDIT)
    await world.push()
    await world.wait(86399)
    assert await world.state(NO_CREDIT) == "paused"
    assert await world.states(await world.push()) == {"cancelled": 1}
    for _ in range(4):
        await world.wait(86400)
        assert await world.state(NO_CREDIT) == "active"
        await world.push()
    assert (await world.subscription(NO_CREDIT))["end_reason"] == "billing_errors"
    assert await world.money() == {"failed": 475}


async def test_a_message_billed_after_stop_is_flagged_for_refund(world):
    await world.subscribe(A, B)
    world.network.faults.drop_reports = 1
    await world.push()
    url, delivered_at = world.sends[0]["dlrurl"][0], milliseconds(world.clock.now())
    await world.wait(10)
    await world.text("STOP", A)
    await world.text("STOP", B)
    await world.wait(10)
    await world.report(url, msisdn=A, dlrdt=delivered_at)
    assert await world.flags() == []
    await world.report(url, msisdn=B, dlrdt=delivered_at + 15_000)
    assert await world.flags() == ["billed_after_stop"]


async def test_a_late_stop_flags_what_was_billed_since_it_was_sent(world):
    await world.subscribe()
    sent_at = milliseconds(world.clock.now())
    await world.push()
    await world.wait(5)
    await world.mo("STOP", scts=sent_at)
    assert await world.flags() == ["billed_after_stop"]


async def test_the_earlier_of_two_stops_counts_even_if_it_comes_last(world):
    await world.subscribe()
    first = milliseconds(world.clock.now())
    await world.push()
    await world.text("STOP")
    await world.mo("STOP", scts=first)
    assert await world.flags() == ["billed_after_stop"]


async def test_a_stop_also_covers_an_earlier_subscriptions_message(world):
    await world.apply({"channels.horoscope.term_days": 1})
    await world.subscribe()
    world.network.faults.drop_reports = 1
    await world.push()
    await world.wait(86400)
    await world.text("HORO")
    await world.text("STOP")
    await world.report(world.sends[0]["dlrurl"][0])
    assert await world.flags() == ["billed_after_stop"]


async def test_a_price_that_is_no_longer_a_tariff_gives_way_to_the_next_one_down(world):
    await world.subscribe()
    for tariffs in ([50, 200], [200]):
        await world.apply(
            {"channels.horoscope.price_cents": 200, "shortcodes.16233.tariffs_cents": tariffs}
        )
        await world.push()
    assert [send["charge"] for send in world.sends] == [["50"]]
