"""An operator's ordinary mistakes."""

import json
import unicodedata

import pytest
import tomlkit

from engine.errors import Refusal
from engine.sandbox.http import Response
from tests.stories import DAY, NEWS, on_horoscope
from tests.world import PASSWORD, TOKEN, A, B


def schedule(cron, **keys):
    return {"schedules.daily": {"channel": "horoscope", "cron": cron, "text": "Stars", **keys}}


async def cautions(world, changes):
    return "\n".join((await world.apply(changes)).cautions)


async def test_the_same_paid_push_again_has_a_warning(world):
    async def warnings(**order):
        return [
            (await world.post(f"/channels/horoscope/pushes{step}", **order))["warning"]
            for step in ("/preview", "")
        ]

    assert await warnings(text="Good day") == [None, None]
    assert all("Push 1" in each and "twice" in each for each in await warnings(text="good  day. "))
    assert await warnings(text="Good day", price_cents=0) == [None, None]
    await world.wait(DAY)
    assert await warnings(text="Good day") == [None, None]
    await world.post("/pushes/4/cancel")
    assert await warnings(text="Good day") == [None, None]


@pytest.mark.parametrize(
    "change",
    [
        {"schedules.daily.cron": "0 15 * * *"},
        {"timezone": "Europe/London"},
        {"timezone": "Pacific/Auckland"},
        {"schedules.daily": None, "schedules.later": schedule("0 15 * * *")["schedules.daily"]},
    ],
    ids=str,
)
async def test_a_slot_that_has_gone_today_does_not_go_again_when_it_is_moved(world, change):
    await world.subscribe()
    await world.apply(schedule("0 8 * * *"))
    await world.until("2026-12-18T08:30:00+02:00")
    await world.apply(change)
    [first, *_] = [each["coming"][0] for each in await world.get("/schedules")]
    assert first == (await world.get("/calendar"))[0]["at"] > "2026-12-18T22"
    for _ in range(15):
        await world.wait(3600)
    assert world.phone().paid_cents == 95
    await world.until(first)
    assert (world.phone().paid_cents, await world.flags()) == (190, [])


@pytest.mark.parametrize(
    ("before", "after", "coming"),
    [
        ("0 8,20 * * *", "0 9,21 * * *", "2026-12-18T19:00:00Z"),
        ("0 8 * * *", "0 8,20 * * *", "2026-12-18T18:00:00Z"),
        ("0 8 * * FRI", "0 8 * * SUN", "2026-12-27T06:00:00Z"),
        ("0 8 18 * *", "0 8 28 * *", "2027-01-28T06:00:00Z"),
        ("0 9 * * *", "0 10 * * *", "2026-12-18T08:00:00Z"),
    ],
)
async def test_a_new_timing_gives_what_is_left_of_its_own_share(world, before, after, coming):
    await world.until("2026-12-18T07:00:00+02:00")
    await world.apply(schedule(before))
    await world.until("2026-12-18T08:30:00+02:00")
    await world.apply(schedule(after))
    assert (await world.get("/schedules"))[0]["coming"][0] == coming


async def test_a_schedule_with_no_cap_is_a_caution_with_its_count_and_cost(world):
    warning = (await world.apply(schedule("* 8 * * *"))).warning
    assert "sends 60 a day, which costs each subscriber 57,00 € a day" in warning


async def test_a_push_is_given_each_subscribers_own_price_and_keeps_other_braces(world):
    await world.subscribe(A)
    await world.apply(on_horoscope(price_cents=200))
    await world.subscribe(B)
    await world.push("{price} {shortcode} {name} {} {")
    await world.apply(schedule("0 8 * * *", text="{price}", price_cents=50))
    await world.until("2026-12-18T08:00:00+02:00")
    assert world.phone(A).received[1:] == ["0,95 € 16233 {name} {} {", "0,50 €"]
    assert world.phone(B).received[1] == "2,00 € 16233 {name} {} {"
    rows = (await world.get(f"/subscribers/{A}/statement"))["rows"]
    assert [row["text"] for row in rows if row["kind"] == "push"] == world.phone(A).received[1:]


@pytest.mark.parametrize("keeps_old_token", [False, True])
async def test_a_renamed_gateway_is_a_caution_and_its_reports_and_retries_still_count(
    world, keeps_old_token
):
    answer = await world.mo("sää", dlrid="x")
    token = "a-brand-new-token" if keeps_old_token else TOKEN
    world.environ |= {
        "PIIPPU_GATEWAY_ARENA_TOKEN": token,
        "PIIPPU_GATEWAY_ARENA_PASSWORD": PASSWORD,
    }
    if not keeps_old_token:
        del world.environ["PIIPPU_GATEWAY_STEAM_TOKEN"]
    await world.restart()
    changes = {f"shortcodes.{number}.gateway": "arena" for number in (16232, 16233)}
    changes["gateways.arena"] = tomlkit.parse(world.source).unwrap()["gateways"]["steam"]
    applied = await world.apply(changes | {"gateways.steam": None}, agree=False)
    assert 'gateways.steam: It has messages on their way. It is taken to be renamed "arena"' in (
        applied.warning
    )
    await world.report(answer)
    await world.mo("sää", dlrid="x")
    await world.http.get(f"/gateways/arena/{token}/mo?msisdn={A}&to=16233&msg=s%E4%E4&dlrid=x")
    assert (await world.money(), await world.flags()) == ({"gross": 200}, [])
    assert (await world.http.get("/gateways/steam/wrong/dlr")).status_code == 403


async def test_a_renamed_webhook_is_a_caution_and_its_events_can_be_replayed(world):
    url, requests = await world.partner(Response(200))
    await world.apply({"webhooks.shop": {"url": url, "events": ["charge.billed"]}})
    await world.text("sää")
    applied = await world.apply({"webhooks.shop": None, "webhooks.store.url": url})
    assert "piippu webhook replay store" in applied.warning
    await world.settle()
    assert (requests, await world.flags()) == ([], ["webhook_failed"])
    assert await world.post("/webhooks/store/replay") == {"count": 1}
    await world.settle()
    assert [json.loads(each.body)["type"] for each in requests] == ["charge.billed"]
    assert await world.flags() == []


@pytest.mark.parametrize(
    ("client_id", "said"), [("horo", "same client_id"), ("free", "free_client")]
)
async def test_a_shared_client_id_is_a_caution(world, client_id, said):
    assert said in (await world.apply({"channels.news": NEWS | {"client_id": client_id}})).warning


async def test_decomposed_letters_are_composed_and_invisible_ones_dropped_if_asked(world):
    text = "Hyvää päivää! " * 8
    await world.subscribe()
    await world.push(unicodedata.normalize("NFD", text))
    await world.push(f"{text}\u200b")
    await world.apply(
        {"plain_punctuation": True, "keywords.weather.reply": "Sa\u0308a\u0308\u200b!"}
    )
    await world.push(f"\u200b{text}")
    await world.text("sää")
    assert world.phone().received[1:] == [text, f"{text}\u200b", text, "Sää!"]


@pytest.mark.parametrize(
    ("headers", "reply", "paid_cents"),
    [
        ({"X-Pipe-Success": "false"}, "Sun", 0),
        ({"x-pipe-success": "FALSE", "X-Pipe-Charge": "50"}, "Sun", 0),
        ({"X-Pipe-Charge": "50"}, "Sun", 50),
        ({"X-Pipe-Success": "true"}, "Sun", 200),
        ({"X-Pipe-Charge": "300"}, "Vir", 0),
        ({"X-Pipe-Charge": "0,50"}, "Vir", 0),
    ],
    ids=str,
)
async def test_a_content_server_is_heard_in_steams_headers(world, headers, reply, paid_cents):
    url, _ = await world.partner(Response(200, b"Sun", headers=tuple(headers.items())))
    await world.apply({"keywords.weather.reply": None, "keywords.weather.content_url": url})
    assert ((await world.text("sää"))[:3], world.phone().paid_cents) == (reply, paid_cents)


async def test_strict_refuses_on_any_caution_and_a_warning_is_only_of_what_is_new(world):
    with pytest.raises(Refusal, match=r"(?s)2 cautions.*confirm = true.*no cap"):
        await world.apply({"keywords.weather.reply": "Uusi"}, strict=True)
    applied = await world.apply({"keywords.weather.reply": "Uusi"})
    assert (applied.revision, len(applied.cautions), applied.warning) == (2, 2, None)
    answer = await world.api("PUT", "/catalogue?based_on=2&strict=true", content=world.source)
    assert answer.status_code == 422
    assert not (await world.apply(on_horoscope(confirm=True, max_per_week=7), strict=True)).cautions
    elsewhere = {"country": "SE", "channels.horoscope.confirm": False}
    assert not (await world.apply(elsewhere, strict=True)).cautions


@pytest.mark.parametrize("stated", ["Hinta 2,00 €.", "This costs 2 e", "(2,00 €/viesti)"])
async def test_a_keywords_stale_price_is_a_caution_and_the_true_one_is_told(world, stated):
    changes = {"keywords.weather.reply": f"Pouta. {stated}", "keywords.weather.price_cents": 300}
    assert "reply: It says 2,00 €, but the price is 3,00 €" in await cautions(world, changes)
    assert await world.text("sää Ii") == f"Pouta. {stated} Hinta 3,00 €."


async def test_a_pushs_stale_price_has_a_warning_and_other_sums_have_none(world):
    async def warning(text):
        return (await world.post("/channels/horoscope/pushes", text=text))["warning"]

    assert "It says 0,50 €, but the price is 0,95 €" in await warning("Stars. This costs 0,50 e.")
    assert await warning("Diesel costs 1,89 €. Win 2 €! Price 0,95 €.") is None
    assert "It says 0,50 €" in await cautions(world, schedule("0 8 * * *", text="Hi, 0,50 €/sms"))
