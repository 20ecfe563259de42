from engine.imports.codes import import_codes
from engine.staff import access
from tests.operations.copies import contents
from tests.world import A


async def text(world, words, to="16233"):
    return await world.post("/phone/texts", shortcode=to, text=words)


def received(phone):
    lines = (each for each in phone["lines"] if each["kind"] in ("reply", "push", "notice"))
    return [(each["text"], each["price_cents"]) for each in lines if not each["withheld_for"]]


async def test_it_gets_what_a_real_phone_gets_and_pays_the_same(world):
    """Two questions, a cap, a limit, a reminder, an echo, a loop and a STOP, on both phones."""
    channel = {"confirm": True, "max_per_day": 2, "remind_every_cents": 150}
    channel |= {"reconfirm_after_messages": 3}
    changes = {f"channels.horoscope.{key}": value for key, value in channel.items()}
    await world.apply(changes | {"limits.per_month_cents": 800})
    script = [
        *("sää Ii", "OK", "HORO", "ok", ["Early"], 90, ["Second"], ["Capped"], "mitä?", 86400),
        *(["Third {price}"], ["Unconfirmed"], "OK", 90, ["Fourth"], "sää", "sää Oulu", 86400),
        *(["Over the limit"], "OHJE", "OHJE", "OHJE", "OHJE", "en halua enää, lopeta", ["Gone"]),
    ]
    for step in script:
        world.clock.advance(1)
        match step:
            case str():
                await world.text(step)
                await text(world, step)
            case [push]:
                await world.push(push)
                await world.post("/phone/pushes", channel="horoscope", text=push)
            case seconds:
                await world.wait(seconds)
    phone = await world.get("/phone")
    real = [(sms.text, sms.charged_cents) for sms in world.phone(A).log if not sms.is_outgoing]
    assert (received(phone), phone["total_cents"]) == (real, 780)
    assert [each["withheld_for"] for each in phone["lines"] if each["withheld_for"]] == [
        *("too_many_messages", "not_subscribed", "over_limit", "not_subscribed")
    ]


async def test_it_changes_nothing_but_itself(world):
    url, requests = await world.partner(None)
    sale = {"shortcode": "16233", "price_cents": 95}
    await world.apply(
        {
            "keywords.code": sale | {"words": ["CODE"], "code_pool": "p", "reply": "Yours: {code}"},
            "keywords.live": sale | {"words": ["LIVE"], "content_url": url},
            "schedules.daily": {"channel": "horoscope", "cron": "0 9 * * *", "queue": True},
            "webhooks.shop": {"url": url},
        }
    )
    assert (await text(world, "code"))["lines"][0]["flagged"] == ["pool_empty"]
    await import_codes(world.core, "p", b"code\nAB-1\n")
    await world.post("/schedules/daily/texts", texts=["Monday", "Tuesday"])
    await world.settle()
    before = await contents(world.database_url)
    for words in ("code", "live", "HORO"):
        await text(world, words)
    await text(world, "ääni", "16232")
    phone = await world.post("/phone/waits", seconds=3 * 86400)
    after = await contents(world.database_url)
    assert {name for name in after if after[name] != before[name]} == {"virtual_phones"}
    await world.settle()
    assert (requests, world.requests) == ([], [])
    paid = [words for words, cents in received(phone) if cents]
    assert (paid, phone["total_cents"]) == (["Yours: SAMPLE", "…", "Monday", "Tuesday"], 480)
    assert phone["lines"][-1]["withheld_for"] == "no_content"


async def test_it_is_ones_own_has_bounds_and_outlives_its_channel(world):
    await world.apply(
        {"schedules.often": {"channel": "horoscope", "cron": "* * * * *", "text": "x"}}
    )
    await world.post("/phone/spending", cents=29_900)
    assert (await text(world, "sää"))["lines"][1]["outcome"] == "over_limit"
    await text(world, "HORO")
    other = await access.create_token(world.core, "other", "support")
    assert (await world.api("GET", "/phone", other)).json()["lines"] == []
    assert len((await world.post("/phone/waits", seconds=31 * 86400))["lines"]) == 500
    for path, body, status in [
        ("texts", {"shortcode": "16233", "text": "STOP"}, 409),
        ("texts", {"shortcode": "1", "text": "x"}, 404),
        ("texts", {"shortcode": "16233", "text": "x" * 2001}, 422),
        ("texts", {"shortcode": "16233", "text": "\0"}, 422),
        ("pushes", {"channel": "none", "text": "x"}, 404),
        ("waits", {"seconds": 0}, 400),
        ("spending", {"cents": -1}, 422),
    ]:
        assert (await world.api("POST", f"/phone/{path}", json=body)).status_code == status
    await world.apply({"schedules.often": None, "channels.horoscope": None})
    assert (await world.get("/phone"))["subscriptions"][0]["end_reason"] == "channel_removed"
    await world.api("DELETE", "/phone")
    assert (await text(world, "sää"))["total_cents"] == 200
