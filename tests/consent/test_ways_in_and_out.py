"""Every way in and out, and the gaps that there used to be between them."""

from urllib.parse import urlencode

import pytest
import tomlkit

from engine.operations import hold
from engine.sandbox.network import Condition
from tests.stories import (
    DAY,
    ELSEWHERE,
    NEWS,
    block,
    erase,
    import_list,
    on_horoscope,
    to_refund,
    unsubscribe,
)
from tests.world import CLOSED, NEVER_REPORTS, NO_CREDIT, SWITCHED_OFF, A, B, milliseconds


def now(world):
    return milliseconds(world.clock.now())


async def rename(world, **keys):
    channel = tomlkit.parse(world.source).unwrap()["channels"]["horoscope"]
    changes = {"channels.horoscope": None, "channels.stars": channel | keys}
    await world.apply(changes, end_subscriptions=True)


# Lists


@pytest.mark.parametrize(
    "ending", ["erased", "not_confirmed", "term_ended", "subscriber_errors", "blocked", "support"]
)
async def test_the_same_list_does_not_bring_back_someone_whose_subscription_ended(world, ending):
    await world.apply(on_horoscope(term_days=30))
    assert await import_list(world) == (1, [])
    await world.wait(90)
    match ending:
        case "erased":
            await erase(world)
        case "not_confirmed":
            await world.apply(on_horoscope(reconfirm_after_messages=1))
            await world.push()
            await world.wait(4 * DAY)
        case "subscriber_errors":
            world.phone().condition = Condition.CLOSED
            for _ in range(3):
                await world.push()
        case "blocked":
            await block(world)
            await world.api("DELETE", f"/subscribers/{A}/block")
        case "support":
            await unsubscribe(world)
    await world.wait(100 * DAY)
    assert await world.column("SELECT end_reason FROM subscriptions") == [ending]
    for dry_run in (True, False):
        added, [reason] = await import_list(world, dry_run=dry_run)
        assert (added, "later day" in reason or "ended" in reason) == (0, True)
    assert await world.column("SELECT count(msisdn) FROM subscribers") == [ending != "erased"]
    assert await import_list(world, day="1.3.2027") == (1, [])


async def test_a_day_typed_in_for_the_whole_file_undoes_no_ending(world):
    await world.apply(on_horoscope(term_days=1))
    await world.text("STOP", B)
    assert (await import_list(world, A, day=None, consented_on="2026-12-01"))[0] == 1
    await world.wait(9 * DAY)
    for number in (A, B):
        assert (await import_list(world, number, day=None, consented_on="2026-12-24"))[0] == 0


async def test_consent_of_the_very_day_of_the_stop_does_not_count(world):
    await world.text("STOP")
    await world.wait(2 * DAY)
    assert (await import_list(world, day="17.12.2026"))[0] == 0


@pytest.mark.parametrize("stop", ["STOP HORO", "STOP"])
@pytest.mark.parametrize(
    "change", [{}, {"words": ["TÄHDET"]}, {"client_id": "new"}, {"shortcode": "17000"}], ids=str
)
async def test_renaming_or_moving_a_channel_forgets_no_stop(world, stop, change):
    await world.apply({"shortcodes.17000": {"gateway": "steam", "billing": "mt"}})
    await world.apply({"shortcodes.17000.tariffs_cents": [95]})
    await world.text(stop)
    await rename(world, **change)
    await world.restart()
    added, [reason] = await import_list(world, A, B, channel="stars")
    assert (added, "STOP" in reason) == (1, True)


async def test_a_stop_of_one_channel_keeps_nobody_from_another(world):
    await world.apply({"channels.news": NEWS | {"price_cents": 95}})
    await world.text("STOP HORO")
    assert await import_list(world, channel="news") == (1, [])


async def test_supports_stop_holds_for_a_number_that_we_have_not_seen(world):
    await unsubscribe(world, "040 111 1111")
    await world.apply(ELSEWHERE | {"channels.tips.price_cents": 0})
    for channel in ("horoscope", "tips"):
        assert (await import_list(world, channel=channel))[0] == 0
    assert (await world.api("DELETE", "/subscribers/nobody/subscriptions")).status_code == 422


# Where a STOP arrives


@pytest.mark.parametrize("sender", ["358457000000", "+358457000000", "0457000000"])
async def test_a_stop_to_the_channels_long_sender_ends_it(world, sender):
    await world.apply(on_horoscope(sender=sender) | {"channels.news": NEWS})
    await world.subscribe(word="UUTISET")
    await world.subscribe()
    await world.mo("Liked “Hyvä päivä. Lopetus: STOP.”", to="358457000000")
    assert await world.state() == "active"
    answer = await world.mo("Lopeta nämä", to="358457000000")
    assert ("UUTISET" in answer.text, answer.headers["X-Pipe-Success"]) == (True, "false")
    assert (await world.state(), await world.state(A, "news")) == ("ended", "active")
    assert await world.flags() == []


async def test_a_stop_through_the_shortcodes_old_gateway_ends_it(world):
    await world.subscribe()
    world.environ |= {f"PIIPPU_GATEWAY_NEW_{each}": "x" * 20 for each in ("TOKEN", "PASSWORD")}
    new = {"kind": "steam", "url": world.steam_url, "login": "other"}
    await world.apply({"gateways.new": new, "shortcodes.16233.gateway": "new"})
    assert (await world.mo("sää")).status_code == 204
    assert (await world.mo("STOP")).headers["X-Pipe-Success"] == "false"
    assert await world.state() == "ended"


async def test_a_stop_to_a_number_that_we_no_longer_know_ends_everything(world):
    await world.subscribe()
    await world.mo("STOP", to="358457000000")
    assert (await world.state(), await world.flags()) == ("ended", ["unknown_shortcode"])


# Questions


async def test_an_ok_before_the_question_has_gone_out_counts_for_nothing(world):
    await world.apply(on_horoscope(reconfirm_after_messages=1, quiet_hours="12:30-08:00"))
    await world.subscribe()
    world.network.faults.delay_seconds = 3600
    await world.push()
    world.network.faults.delay_seconds = 0
    await world.wait(3600)
    await world.text("Ok")
    early = now(world)
    await world.until("2026-12-18T08:00:00+02:00")
    assert "OK" in world.phone().received[-1]
    await world.mo("Ok", scts=early)
    assert await world.state() == "awaiting_confirmation"
    await world.text("Ok")
    assert await world.state() == "activating"


async def test_an_ok_that_was_delayed_along_with_the_join_word_counts_for_nothing(world):
    await world.apply(on_horoscope(confirm=True))
    sent = now(world)
    await world.wait(60)
    await world.mo("HORO", scts=sent)
    await world.mo("OK", scts=sent + 5000)
    assert await world.state() == "awaiting_confirmation"


async def test_reconfirmation_keeps_the_old_price_and_stops_paid_pushes(world):
    await world.subscribe()
    world.network.faults.drop_reports = 1
    await world.apply(on_horoscope(reconfirm_after_messages=1, price_cents=300))
    first, second = await world.push("One"), await world.push("Two")
    assert [await world.states(first), await world.states(second)] == [
        {"sent": 1},
        {"cancelled": 1},
    ]
    assert "0,95 €" in world.phone().received[-1]
    await world.subscribe(word="OK")
    await world.push("Three")
    assert world.phone().paid_cents == 190


async def test_reconfirmation_does_not_overwrite_an_open_question(world):
    changes = {"shortcodes.16233.confirm_above_cents": 100}
    await world.apply(on_horoscope(reconfirm_after_messages=1) | changes)
    await world.subscribe()
    await world.text("sää Ii")
    await world.push()
    await world.push("Not paid for")
    assert (await world.text("sää ok")).startswith("Sää Ii")
    assert world.phone().paid_cents == 295


@pytest.mark.parametrize("how", ["block", "unsubscribe"])
async def test_a_block_and_an_unsubscribe_close_open_questions(world, how):
    await world.apply(on_horoscope(confirm=True) | {"shortcodes.16233.confirm_above_cents": 100})
    for number, text in ((A, "HORO"), (B, "sää")):
        await world.text(text, number)
        await (block if how == "block" else unsubscribe)(world, number)
        await world.api("DELETE", f"/subscribers/{number}/block")
        await world.text(f"{text} ok", number)
    assert (await world.state(A), world.phone(B).paid_cents) == ("awaiting_confirmation", 0)


# Prices


async def test_a_stale_welcome_is_a_caution_and_the_true_price_is_told(world):
    applied = await world.apply(on_horoscope(price_cents=300))
    assert "welcome: It says 0,95 €, but the price is 3,00 €" in applied.warning
    for text in ("HORO", "OHJE"):
        told = await world.text(text)
        assert ("3,00 €" in told, "0,95" in told) == (True, False)


async def test_a_welcome_without_the_price_is_given_it(world):
    await world.apply(on_horoscope(welcome="Tervetuloa! Lopeta: STOP.", max_per_month=10))
    assert (await world.text("HORO")).endswith(
        "0,95 €/viesti, enintään 10/kk (enintään 9,50 €/kk)."
    )


async def test_a_text_sent_before_a_rise_agrees_to_the_old_price(world):
    await world.apply(on_horoscope(max_per_day=1))
    await world.wait(10)
    world.network.faults.delay_seconds = 60
    for text in ("HORO", "sää"):
        await world.text(text)
    world.network.faults.delay_seconds = 0
    await world.wait(10)
    await world.apply(
        on_horoscope(price_cents=300, max_per_day=5) | {"keywords.weather.price_cents": 300}
    )
    await world.wait(60)
    await world.wait(90)
    for text in ("One", "Two"):
        await world.push(text)
    assert "0,95 €" in world.phone().received[0]
    assert world.phone().paid_cents == 200 + 95


async def test_an_order_at_a_price_that_is_gone_is_asked_about(world):
    sent = now(world) + 1
    await world.wait(60)
    await world.apply(
        {"keywords.weather.price_cents": 300, "keywords.weather.tariffs_cents": [300]}
    )
    assert "maksaa 3,00 €" in (await world.mo("sää", scts=sent)).text


@pytest.mark.parametrize("minutes", [1, 61])
async def test_an_ok_to_a_lower_price_is_asked_again(world, minutes):
    await world.apply({"shortcodes.16233.confirm_above_cents": 100})
    await world.text("sää Ii")
    raised = {"keywords.weather.price_cents": 300, "shortcodes.16233.confirm_above_cents": 300}
    await world.apply(raised)
    await world.wait(minutes * 60)
    assert ("maksaa 3,00 €" in await world.text("SÄÄ OK"), world.phone().paid_cents) == (True, 0)
    assert ((await world.text("SÄÄ OK"))[:6], world.phone().paid_cents) == ("Sää Ii", 300)


async def test_a_lowered_cap_applies_to_those_who_agreed_to_more(world):
    await world.apply(on_horoscope(max_per_day=3))
    await world.subscribe()
    await world.apply(on_horoscope(max_per_day=1))
    for text in ("One", "Two"):
        await world.push(text)
    assert world.phone().paid_cents == 95


@pytest.mark.parametrize(
    ("welcome", "way_out"),
    [
        ("Horoskooppi, {price}. Lopeta: lähetä HORO POIS numeroon 16233.", "HORO POIS"),
        ("Horoskooppi, {price}. Lopeta viestillä {keyword} NOLLA.", "horo nolla"),
        ("Horoscope, {price}, until the end of the year.", "STOP"),
    ],
)
async def test_a_welcome_without_a_stop_word_to_send_is_a_caution_and_its_way_works(
    world, welcome, way_out
):
    assert "no stop word to send" in (await world.apply(on_horoscope(welcome=welcome))).warning
    assert (await world.text("HORO")).endswith("lähetä STOP numeroon 16233.")
    await world.text(way_out)
    assert await world.state() == "ended"


# Failed deliveries


async def test_a_free_delivery_does_not_restart_a_paid_channels_count(world):
    await world.subscribe()
    world.steam.register.remove("horo", A)
    for price_cents in (95, 95, 0, 95):
        await world.push(price_cents=price_cents)
    assert (await world.subscription())["end_reason"] == "subscriber_errors"


async def test_only_the_present_streak_counts_when_the_limit_is_lowered(world):
    await world.subscribe()
    for condition in ("closed", "closed", "fine"):
        world.phone().condition = Condition(condition)
        await world.push()
    await world.apply(on_horoscope(subscriber_errors_to_end=2))
    world.phone().condition = Condition.CLOSED
    for state in ("active", "ended"):
        await world.push()
        assert await world.state() == state


async def test_a_paid_subscription_ends_after_months_of_tries_with_no_delivery(world):
    await world.subscribe(SWITCHED_OFF, NEVER_REPORTS, A, B)
    await world.wait(200 * DAY)  # time without tries is no silence
    world.phone(B).condition = Condition.SWITCHED_OFF
    for month in range(4):
        await world.push()
        world.phone(B).condition = Condition.SWITCHED_OFF if month else Condition.FINE
        assert await world.state(SWITCHED_OFF) == "active"
        await world.wait(30 * DAY)
    world.phone(SWITCHED_OFF).condition = Condition.FINE  # it has a new owner
    await world.push()
    assert world.phone(SWITCHED_OFF).paid_cents == 0
    assert (await world.subscription(NEVER_REPORTS))["end_reason"] == "dormant"
    assert [await world.state(A), await world.state(B)] == ["active", "active"]
    report = await world.get("/reports/subscribers", **{"from": "2026-12-01", "to": "2027-12-31"})
    assert report["totals"]["left_dormant"] == 2


async def test_a_dormant_number_is_skipped_even_before_the_periodic_job_has_come_to_it(world):
    await world.apply(on_horoscope(dormant_days=2))
    await world.subscribe(CLOSED)
    await world.push()
    await world.wait(2 * DAY - 1)
    del world.node._steps["look_for_dormant"]
    await world.wait(1)
    assert await world.states(await world.push()) == {"cancelled": 1}
    assert await world.state(CLOSED) == "ended"


# What is billed after a withdrawal


@pytest.mark.parametrize("withdraw", [block, erase, unsubscribe])
async def test_a_charge_that_lands_after_a_withdrawal_is_flagged(world, withdraw):
    await world.subscribe()
    await world.push("Delivered in time")
    world.network.faults.drop_reports = 1
    await world.push("On its way")
    await world.wait(10)
    await withdraw(world)
    assert await to_refund(world) == []
    await world.wait(10)
    await world.report(world.sends[-1]["dlrurl"][0])
    assert await to_refund(world) == [95]


async def test_a_reply_that_lands_after_a_block_is_flagged(world):
    answer = await world.mo("sää")
    await world.wait(5)
    await block(world)
    await world.wait(5)
    await world.report(answer)
    assert await to_refund(world) == [200]


@pytest.mark.parametrize("is_report_last", [False, True])
async def test_a_charge_between_a_late_stop_and_a_new_join_is_flagged(world, is_report_last):
    await world.subscribe()
    await world.push("Before the STOP", price_cents=50)
    await world.wait(10)
    stopped = now(world)
    await world.wait(10)
    world.network.faults.drop_reports = is_report_last
    await world.push("After the STOP")
    url, delivered = world.sends[-1]["dlrurl"][0], now(world)
    world.network.faults.drop_reports = 0
    await world.wait(10)
    await world.subscribe()
    await world.push("After the new join", price_cents=50)
    await world.wait(10)
    await world.mo("STOP", scts=stopped)
    await world.report(url, dlrdt=delivered)
    assert await to_refund(world) == [95]


async def test_a_join_sent_before_any_other_ending_does_not_undo_it(world):
    await world.subscribe(A, B)
    sent = now(world)
    await world.wait(10)
    await block(world, A)
    await world.api("DELETE", f"/subscribers/{A}/block")
    await erase(world, B)
    for number in (A, B):
        await world.mo("HORO", number, scts=sent)
    assert await world.rows("SELECT FROM subscriptions WHERE state <> 'ended'") == []


async def test_erasing_someone_who_is_owed_money_warns(world):
    await world.text("STOP", to="16232")
    looked = await world.api("DELETE", f"/subscribers/{A}?dry_run=true")
    assert "owed a refund of 1,00 €" in looked.json()["warning"]
    assert (await erase(world)).json() == looked.json()


# Notices


async def test_a_reminder_is_owed_until_it_is_sent_and_keeps_quiet_hours(world):
    await world.apply(on_horoscope(remind_every_days=2, quiet_hours="21:00-08:00"))
    await world.subscribe()
    await hold.pause(world.core, "maintenance")
    for _ in range(2):
        await world.wait(2 * DAY)
    await world.until("2026-12-22T23:00:00+02:00")
    await hold.resume(world.core)
    await world.settle()
    assert world.sends == []
    await world.until("2026-12-23T08:00:00+02:00")
    assert [text[:10] for text in world.phone().received[1:]] == ["Tilauksesi"]


async def test_a_reminder_counts_what_is_not_proven_to_have_failed(world):
    await world.apply(on_horoscope(remind_every_cents=200, reminder="{spent}. STOP"))
    await world.subscribe(NEVER_REPORTS, CLOSED)
    await world.apply(on_horoscope(subscriber_errors_to_end=9))
    for _ in range(3):
        await world.push("x")
    assert world.phone(NEVER_REPORTS).received[1:] == [*"xxx", "2,85 €. STOP"]
    assert await world.column("SELECT count(*) FROM messages WHERE kind = 'free'") == [1]


async def test_a_goodbye_keeps_quiet_hours_and_is_dropped_for_one_who_has_rejoined(world):
    await world.apply(on_horoscope(term_days=1, quiet_hours="11:00-20:00"))
    await world.subscribe(A, B)
    await world.wait(DAY)
    await world.text("HORO", A)
    assert world.sends == []
    await world.until("2026-12-18T20:00:00+02:00")
    assert [send["msisdn"] for send in world.sends] == [[B]]


# MO-billed texts, codes and erased numbers


@pytest.mark.parametrize("text", ["STOP", "ääni 7", "OHJE", "mitä", "Liked “Kiitos äänestä!”"])
async def test_an_mo_billed_text_that_bought_nothing_is_flagged(world, text):
    await world.apply({"keywords.vote.options": ["1", "2"]})
    await world.text("ääni 1", to="16232")
    await world.text(text, to="16232")
    assert await to_refund(world) == [100]


async def test_a_channel_on_an_mo_billed_shortcode_is_a_caution(world):
    applied = await world.apply({"channels.news": NEWS | {"shortcode": "16232", "price_cents": 0}})
    assert "even a STOP costs 1,00 €" in applied.warning


async def with_codes(world, count):
    await world.apply({"keywords.weather.reply": "{code}", "keywords.weather.code_pool": "gifts"})
    codes = "".join(f"C{number}\n" for number in range(count))
    await world.api("POST", "/pools/gifts/codes", content=codes)


async def test_an_empty_prepaid_holds_one_code_which_nobody_else_gets(world):
    await with_codes(world, 3)
    for _ in range(5):
        await world.text("sää", NO_CREDIT)
    assert await world.text("sää", A) == "C1"
    world.phone(NO_CREDIT).condition = Condition.FINE
    assert [await world.text("sää", NO_CREDIT) for _ in range(2)] == ["C0", "C2"]


async def test_tries_that_outrun_their_reports_do_not_drain_a_pool(world):
    await with_codes(world, 9)
    answers = [await world.mo("sää") for _ in range(9)]
    assert sum("X-Pipe-Charge" in each.headers for each in answers) == 3
    assert await world.get("/pools") == {"gifts": 6}


async def test_a_code_that_is_paid_for_twice_after_all_is_flagged(world):
    await with_codes(world, 2)
    first = await world.mo("sää")
    await world.report(first, "DELIVERY_FAILED", dlrdt=now(world))
    await world.report(await world.mo("sää"))
    await world.wait(10)
    await world.report(first, dlrdt=now(world))
    assert await to_refund(world) == [200]


async def test_a_retry_of_an_erased_numbers_message_does_not_bring_it_back(world):
    query = urlencode({"msisdn": A, "to": "16233", "msg": "HORO", "dlrid": "x", "scts": now(world)})
    await world.callback("mo", query)
    await erase(world)
    for days in (0, 50):
        await world.wait(days * DAY)
        assert (await world.callback("mo", query)).status_code == 204
    assert await world.column("SELECT msisdn FROM subscribers") == [None]
    assert await world.flags() == []
    await world.mo("sää", B, dlrid="x")
    assert await world.flags() == ["id_conflict"]
