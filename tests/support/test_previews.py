"""A preview says just what the phone then gets."""

from engine.console.fields import MODELS
from tests.stories import DAY
from tests.world import numbers

EVERY = "{keyword} {shortcode} {helpline} {{price}} {price}"
CHANNEL = {"shortcode": "16233", "words": ["NEWS"], "price_cents": 50, "client_id": "news"}
KEYWORD = {"shortcode": "16233", "words": ["JOKE"], "price_cents": 95}
DRAFTS = {
    "channels": [
        CHANNEL | {"welcome": f"{EVERY} {{terms}} STOP", "max_per_week": 2, "goodbye": EVERY},
        CHANNEL | {"welcome": "Hi, it’s 2 €/viesti. STOP", "confirm": True, "max_per_day": 1},
        CHANNEL | {"welcome": "No price until the end"},
        CHANNEL
        | {"welcome": "STOP", "confirm": True, "confirm_text": "OK? {terms}", "goodbye": ""},
    ],
    "keywords": [
        KEYWORD | {"reply": f"{EVERY} {{args}}"},
        KEYWORD | {"replies": ["Price 3 €", "Two"]},
        KEYWORD | {"reply": "{option}", "options": ["A"], "invalid_reply": "{args} is none"},
        KEYWORD | {"reply": "Dear {args}", "price_cents": 300},
    ],
}


async def previewed(world, path, values):
    answer = await world.api("POST", f"/catalogue/{path}/preview", json=values)
    assert answer.status_code == 200, answer.text
    return answer.json()


async def test_each_answer_in_a_preview_is_the_one_that_is_sent(world):
    usual = {"helpline": "0800 123", "plain_punctuation": True}
    await world.apply(usual | {"shortcodes.16233.confirm_above_cents": 200})
    phones, compared = iter(numbers(20)), 0
    shortcode = {"gateway": "steam", "billing": "mt", "tariffs_cents": [50, 95, 200, 300]}
    drafts = [(f"{section}/draft", each) for section in DRAFTS for each in DRAFTS[section]]
    for path, values in [*drafts, ("shortcodes/16233", shortcode)]:
        preview, phone = await previewed(world, path, values), next(phones)
        await world.apply({path.replace("/", "."): values})
        for each in (each for each in preview["exchanges"] if each["text"]):
            await world.wait(2)
            said = await world.text(each["text"], phone)
            assert said == (each["reply"]["text"] if each["reply"] else ""), values
            compared += 1
        assert world.phone(phone).paid_cents == sum(e["price_cents"] for e in preview["exchanges"])
    assert compared == 19


async def test_what_is_sent_unasked_is_previewed_as_it_goes(world):
    values = CHANNEL | {"welcome": "{terms} STOP", "goodbye": "Bye, {terms}", "term_days": 2}
    values |= {"remind_every_cents": 50, "reminder": "{spent} so far, {terms}. STOP"}
    schedule = {"channel": "news", "days": ["fri"], "times": ["8"], "text": f"{EVERY} {{terms}}"}
    await world.apply({"helpline": "0800 123"})
    said = (await previewed(world, "channels/news", values))["exchanges"]
    await world.apply({"channels.news": values})
    preview = await previewed(world, "schedules/daily", schedule)
    await world.api("PUT", "/catalogue/schedules/daily?based_on=3", json=schedule)
    await world.subscribe(word="NEWS")
    assert [each["at"] for each in preview["slots"]] == (await world.get("/schedules"))[0]["coming"]
    await world.until(preview["slots"][0]["at"])
    await world.wait(2 * DAY)
    unasked = [each for each in [*preview["exchanges"], *said] if not each["text"]]
    assert world.phone().received[1:] == [each["reply"]["text"] for each in unasked]


async def test_a_draft_with_anything_in_it_has_a_preview(world):
    whole = {
        "keywords": KEYWORD | {"reply": "x", "code_pool": "p", "options": ["1"]},
        "channels": CHANNEL | {"confirm": True, "term_days": 1, "remind_every_days": 1},
        "schedules": {"channel": "horoscope", "cron": "0 8 * * *", "text": "x"},
        "shortcodes": {"gateway": "steam", "billing": "mo", "price_cents": 100},
    }
    for section, values in whole.items():
        for odd in ("", "{", "{0} {a.b} {code} {args!r} }", "?", ["{", "?"], [], 0, -1, True, {}):
            keys = set(MODELS[section].__struct_fields__) - {"shortcode", "channel", "gateway"}
            found = await previewed(world, f"{section}/1", values | dict.fromkeys(keys, odd))
            assert found["faults"]
    assert world.core.revision.number == 1
