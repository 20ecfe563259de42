"""Monthly donors and series, judged by their phone bills."""

import asyncio
import re
from datetime import UTC, date, datetime, timedelta
from itertools import islice, pairwise
from zoneinfo import ZoneInfo

import pytest

from engine.catalogue.faults import BadCatalogue
from engine.catalogue.matching import SkipRequest
from engine.consent import months
from engine.operations import hold
from engine.operations.verify import verify
from engine.outbound import turns
from engine.sandbox.http import Silence
from engine.sandbox.network import Condition
from subscriptions import turns as rules
from tests.console.people import Person
from tests.operations.copies import backup_of, switch_to_copy
from tests.stories import DAY, erase, import_list, on_horoscope, to_refund
from tests.world import CLOSED, NEVER_REPORTS, A, B, milliseconds

MONTHLY = {"monthly_text": "Kiitos, {price}.", "donation": True}
LESSONS = {"series": ["Yksi", "Kaksi", "Kolme"], "max_per_day": 1}


async def donor(world, *numbers, **keys):
    await world.apply(on_horoscope(**MONTHLY | keys))
    await world.subscribe(*numbers)


async def days(world, count, every=1):
    for _ in range(0, count, every):
        await world.wait(every * DAY)


def billed(world, msisdn=A):
    zone = world.core.revision.calendar.zone
    return [f"{s.at.astimezone(zone):%m-%d}" for s in world.phone(msisdn).log if s.charged_cents]


def tries(world, msisdn=A):
    return sum(each.text.startswith("Kiitos") for each in world.phone(msisdn).log)


async def test_each_is_billed_on_their_own_day_by_two_nodes_and_across_restarts(world):
    await donor(world)
    assert "0,95 €/kk" in world.phone().received[0]
    await days(world, 14, 14)
    await world.subscribe(B)
    async with world.another_node() as other:
        for wait in (17, 14, 17, 11):
            world.clock.advance(wait * DAY - 1)
            await world.wait(0)
            await world.rows(
                "UPDATE presence SET seen_at = $1, returned_at = NULL", world.clock.now()
            )
            await world.restart()
            world.clock.advance(1)
            await asyncio.gather(other.catch_up(), world.node.catch_up())
            await world.wait(600)
    assert billed(world) == ["12-17", "01-17", "02-17"]
    assert billed(world, B) == ["12-31", "01-31", "02-28"]


async def test_a_billing_error_is_tried_again_days_apart_and_a_set_number_of_times(world):
    world.phone(A).condition = world.phone(B).condition = Condition.NO_CREDIT
    await donor(world, A, B)
    await days(world, 4)
    world.phone(B).condition = Condition.FINE
    await days(world, 26, 2)
    assert (tries(world), billed(world), billed(world, B)) == (3, [], ["12-23"])
    await days(world, 8)
    assert (tries(world), await world.state(), billed(world, B)[1:]) == (6, "active", ["01-17"])


async def test_one_in_doubt_or_unreported_or_failed_otherwise_is_never_tried_again(world):
    world.script.append(Silence.CLOSE)
    await donor(world)
    await world.subscribe(NEVER_REPORTS, CLOSED)
    await days(world, 24, 3)
    assert await world.column("SELECT count(*) FROM messages WHERE kind = 'push'") == [3]


@pytest.mark.parametrize(("after_days", "refunds"), [(1, []), (4, [95])])
async def test_a_failure_that_was_billed_after_all_stops_the_retry_or_is_flagged(
    world, after_days, refunds
):
    world.phone().condition = Condition.NO_CREDIT
    await donor(world)
    world.phone().condition = Condition.FINE
    await days(world, after_days)
    await world.report(world.sends[0]["dlrurl"][0], dlrdt=milliseconds(world.clock.now()))
    await days(world, 9, 3)
    assert (tries(world), await to_refund(world)) == (1 + len(refunds), refunds)


async def test_no_rejoin_rename_or_edit_bills_a_month_again(world):
    await donor(world)
    for text in ("HORO", "STOP", "HORO", "STOP"):
        await world.text(text)
        await world.wait(DAY)
    renamed = world.core.revision.catalogue.channels["horoscope"]
    keys = {
        key: getattr(renamed, key) for key in ("shortcode", "client_id", "price_cents", "welcome")
    }
    await world.apply(
        {"channels.horoscope": None, "channels.friend": keys | MONTHLY | {"words": ["HORO"]}}
    )
    await world.subscribe()
    await world.apply(
        {"channels.friend.send_time": "18:00", "channels.friend.monthly_text": "Kiitos!"}
    )
    await world.apply({"timezone": "America/New_York", "channels.friend.price_cents": 200})
    await days(world, 10, 2)
    await erase(world)
    await days(world, 6, 6)
    await world.subscribe()  # in January, within a month of December's charge
    assert billed(world) == ["12-17"]
    await days(world, 32, 4)
    assert (billed(world)[1:], world.phone().paid_cents) == (["02-07"], 295)


async def test_someone_who_left_before_the_first_charge_pays_it_on_joining_again(world):
    await world.apply(on_horoscope(**MONTHLY))
    await world.text("HORO")
    await world.text("STOP")
    await world.wait(200)
    assert billed(world) == []
    await world.subscribe()
    assert billed(world) == ["12-17"]


@pytest.mark.parametrize("text", ["SKIP", "Horo ohita!", "Jätän tämän kuun väliin", "Sää skip"])
async def test_a_skip_spares_one_month_however_often_it_is_sent(world, text):
    await donor(world)
    for _ in range(2):
        assert "ei veloiteta 17.1.2027. Tilaus jatkuu 17.2.2027" in await world.text(text)
    await world.text(text, B)
    await days(world, 62, 31)
    assert (billed(world), await world.state(B)) == (["12-17", "02-17"], None)


SKIPS = """ohittakaa ensi kuu; Voinko ohittaa tämän kuun?; skippaa tää kuu; tauko
    HORO väliin tämä kuu
    Pidän taukoa; ei tässä kuussa kiitos; Sää ohita tämä kuu; Sää it a skip this month; skipp
    not this month please; pause for a month; no donation next month thanks; horo pause
    Can I take a break?; Hoppa över nästa månad; pausa tack; inte den här månaden
    Jätan selle kuu vahele; teen pausi; sel kuul mitte"""
NO_SKIPS = "Horo; Sää Oulu; Sää Taukola; Sää Break Point; Kiitos tästä kuusta; See you next month"


async def test_a_skip_is_heard_in_ordinary_words_and_no_order_is_taken_for_one(world):
    await world.apply(on_horoscope(**MONTHLY))
    match = world.core.revision.matchers["16233"].match
    texts = re.split("[;\n] +", f"{SKIPS}; {NO_SKIPS}")
    heard = [text for text in texts if isinstance(match(text), SkipRequest)]
    assert heard == re.split("[;\n] +", SKIPS)


async def test_what_is_unsure_about_a_skip_moves_no_money_and_goes_to_the_inbox(world):
    await donor(world)
    assert "Ohita kuukausi: lähetä SKIP." in await world.text("Rahat ovat nyt tiukalla")
    await world.text("skip")
    await world.text("älä ohita")
    assert "SÄÄ OK" in await world.text("Sää Pause", B)
    assert (world.phone().paid_cents, world.phone(B).paid_cents) == (95, 0)
    waiting = {each["text"] for each in (await world.get("/inbox"))["items"]}
    assert waiting == {"Rahat ovat nyt tiukalla", "älä ohita", "Sää Pause"}
    assert "Pause" in await world.text("Sää ok", B)
    assert world.phone(B).paid_cents == 200


async def test_a_skip_that_was_on_its_way_is_refunded_and_one_in_the_queue_stops_it(world):
    await donor(world, A, B)
    await days(world, 30, 30)
    sent_at = milliseconds(world.clock.now())
    world.clock.advance(DAY)
    await turns.queue_turns(world.core)
    await world.mo("skip", B, scts=sent_at)
    await world.wait(400)
    await world.wait(400)
    await world.mo("skip", scts=sent_at)
    assert (billed(world), billed(world, B)) == (["12-17", "01-17"], ["12-17"])
    assert await to_refund(world) == [95]


async def test_support_skips_a_month_which_also_ends_the_retries(world):
    world.phone().condition = Condition.NO_CREDIT
    await donor(world)
    world.phone().condition = Condition.FINE
    support = await Person.signed_in(world, "support")
    await support.post(f"/subscribers/{A}/skip", channel="horoscope")
    assert "Skipped: January 2027" in (await support.get(f"/subscribers/{A}")).text
    assert (await world.post(f"/subscribers/{A}/subscriptions/horoscope/skip"))[
        "month"
    ] == "2027-01-01"
    await days(world, 8, 4)
    await days(world, 54, 27)
    assert billed(world) == ["02-17"]


async def test_people_pay_only_in_the_way_that_they_agreed_to(world):
    await world.subscribe(B)
    await donor(world)
    refused = await world.api(
        "POST", "/channels/horoscope/pushes", json={"text": "x", "price_cents": 95}
    )
    assert refused.status_code == 422
    assert await world.states(await world.push("Uutiskirje")) == {"delivered": 2}
    await world.apply(on_horoscope(monthly_text=None))
    await world.push("Päivän tähdet")
    assert (world.phone().paid_cents, world.phone(B).paid_cents, tries(world, B)) == (95, 95, 0)
    assert "Päivän tähdet" not in world.phone().received


async def test_a_limit_a_long_pause_and_an_import_bill_nothing_unexpected(world):
    await donor(world)
    await import_list(world, B)
    await world.wait(100)
    await hold.pause(world.core, "for long")
    await days(world, 56, 56)
    await hold.resume(world.core)
    await world.wait(600)
    assert (billed(world), billed(world, B)) == (["12-17"], [])
    await world.apply({"limits.per_month_cents": 250})
    await world.text("sää")
    await days(world, 18, 6)
    assert (tries(world), billed(world, B)) == (1, ["02-17"])


async def test_a_restored_copy_does_not_bill_what_the_original_may_have(empty_database_url, world):
    await donor(world)
    data = await backup_of(world)
    await days(world, 32, 16)
    await switch_to_copy(world, data, empty_database_url)
    await world.wait(600)
    await hold.resume(world.core, stops_entered=True)
    await days(world, 30, 10)
    assert billed(world) == ["12-17", "01-18", "02-17"]


async def test_each_donors_total_is_what_they_paid_less_refunds(world):
    await donor(world, A, B)
    await world.text("sää", B)
    await world.apply({"keywords.vote.donation": True})
    await world.text("ääni", to="16232")
    [charge] = (await world.get("/messages", number=A, service="horoscope", paid="true"))["items"]
    await world.post(f"/charges/{charge['id']}/refunds", why="Asked", cents=45)
    await days(world, 31, 31)
    rows = (await world.get("/reports/donors", **{"from": "2026-01-01", "to": "2026-12-31"}))[
        "rows"
    ]
    assert [tuple(row.values()) for row in rows] == [(A, 2, 100, 50, 150), (B, 1, 0, 95, 95)]


async def test_a_series_goes_from_joining_keeps_quiet_hours_and_ends(world):
    await world.apply(on_horoscope(**LESSONS, quiet_hours="11:00-08:00", send_time="09:00"))
    await world.subscribe()
    await world.until("2026-12-18T08:00:00+02:00")
    await world.until("2026-12-18T10:00:00+02:00")
    await world.subscribe(B)
    await days(world, 1)
    await world.text("STOP", B)
    await days(world, 3)
    await world.apply(on_horoscope(series=[*LESSONS["series"], "Neljä", "Viisi", "Kuusi"]))
    await days(world, 2)
    assert (world.phone().received[1:], billed(world)) == (
        LESSONS["series"],
        ["12-18", "12-19", "12-20"],
    )
    assert world.phone(B).received[1:-1] == ["Yksi", "Kaksi"]


async def test_a_series_never_catches_up_in_a_burst_or_reaches_old_subscribers(world):
    await world.subscribe(B)
    await days(world, 9, 9)
    await world.apply(on_horoscope(series=LESSONS["series"]))
    await world.subscribe()
    await days(world, 2, 2)
    assert (world.phone().received[1:], billed(world, B)) == (["Yksi", "Kolme"], [])


async def test_the_virtual_phone_has_the_same_clock(world):
    await world.apply(on_horoscope(**MONTHLY))
    for text in ("HORO", "OHITA"):
        await world.post("/phone/texts", shortcode="16233", text=text)
        await world.post("/phone/waits", seconds=100)
    for _ in range(2):
        found = await world.post("/phone/waits", seconds=31 * DAY)
    assert [line["at"][5:10] for line in found["lines"] if line["price_cents"]] == [
        "12-17",
        "02-17",
    ]


async def test_settings_that_cannot_be_meant_are_refused_or_cautioned(world):
    for keys, said in [
        (MONTHLY | LESSONS, "either monthly or a series"),
        (MONTHLY | {"max_per_month": 1}, "has no caps"),
        (MONTHLY | {"retry_days": 11}, "within 20 days"),
        (MONTHLY | {"skip_words": ["SÄÄ"]}, "means something else"),
        (MONTHLY | {"send_time": "22:00", "quiet_hours": "21:00-08:00"}, "quiet hours"),
        (MONTHLY | {"send_time": "9"}, 'like "09:00"'),
        ({"series": ["Yksi", " "]}, r"series\[2\]"),
    ]:
        with pytest.raises(BadCatalogue, match=said):
            await world.apply(on_horoscope(**keys))
    applied = await world.apply(on_horoscope(**LESSONS, term_days=2, max_per_week=2))
    assert ("ends before the last" in applied.warning, "hold back" in applied.warning) == (
        True,
        True,
    )


async def test_the_auditor_finds_what_broken_guards_let_through(world, monkeypatch):
    async def nothing_is_dropped(*_):
        return {}

    await donor(world)
    await world.text("skip")
    monkeypatch.setattr(months, "no_longer_due", nothing_is_dropped)
    for month in (date(2026, 12, 1), date(2027, 1, 1)):
        turn = rules.Turn(month, None, world.clock.now(), datetime(2028, 1, 1, tzinfo=UTC))
        monkeypatch.setattr(turns, "next_move", lambda *_, turn=turn: turn)
        await world.rows("UPDATE subscriptions SET turn_at = '-infinity'")
        await world.wait(DAY)
    world.expects_breach = True
    found = " / ".join(each.what for each in (await verify(world.core)).breaches)
    assert all(
        each in found for each in ("sent again", "billed twice", "before their day", "to skip")
    )
    await world.rows("UPDATE pushes SET month = NULL WHERE id = 1")
    assert any("not the agreed month" in each.what for each in (await verify(world.core)).breaches)


@pytest.mark.parametrize("day", [1, 28, 29, 30, 31])
def test_every_month_has_one_turn_through_leap_years_and_clock_changes(day):
    zone = ZoneInfo("Europe/Helsinki")
    rhythm = rules.Rhythm(zone, 90, None, None, 0, 1, 2, 3)
    found = list(islice(rules.turns_of(rhythm, datetime(2027, 1, day, 3, 30, tzinfo=zone)), 48))
    assert len({each.month for each in found}) == 48
    for turn, following in pairwise(found):
        local = turn.begins_at.astimezone(zone).date()
        assert (local.replace(day=1), turn.ends_at) == (turn.month, following.begins_at)
        assert local.day == day or (local + timedelta(days=1)).day == 1
