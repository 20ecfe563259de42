import asyncio

from engine.outbound import schedules
from tests.console.people import Person
from tests.console.test_asking_first import accepting
from tests.outbound.test_schedules import scheduled

QUEUE = "/schedules/daily/texts"
BLOCKED = """
    SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'
"""


async def queued(world, *texts):
    await scheduled(world, queue=True)
    await world.post(QUEUE, texts=texts)


async def waiting(world):
    return "".join(each["text"] for each in (await world.get(QUEUE))["items"])


async def test_texts_go_as_they_were_edited_and_reordered(world):
    await queued(world, *"abcde")
    for text_id, where, order in [
        (4, {"to": "first"}, "dabce"),
        (1, {"after": 3}, "dbcae"),
        (1, {"after": 3}, "dbcae"),
        (5, {"before": 2}, "debca"),
        (2, {"before": 2}, "debca"),
        (4, {"to": "last"}, "ebcad"),
    ]:
        await world.post(f"{QUEUE}/{text_id}/move", **where)
        assert await waiting(world) == order
    for _ in range(2):
        await world.api("POST", QUEUE, json={"texts": ["f"]}, headers={"Idempotency-Key": "1"})
    await world.api("DELETE", f"{QUEUE}/2")
    await world.api("PUT", f"{QUEUE}/5", json={"text": "{price}!", "was": "e"})
    for method, path, body, status in [
        ("PUT", "5", {"text": "Mine", "was": "e"}, 409),
        ("PUT", "5", {"text": " "}, 422),
        ("PUT", "2", {"text": "Gone"}, 404),
        ("POST", "1/move", {"before": 2}, 409),
        ("POST", "1/move", {"to": "first", "after": 3}, 422),
    ]:
        assert (await world.api(method, f"{QUEUE}/{path}", json=body)).status_code == status
    first = await world.get(QUEUE, limit=2)
    rest = await world.get(QUEUE, cursor=first["next_cursor"])
    assert [(each["position"], each["text"]) for each in rest["items"]] == [*enumerate("adf", 3)]
    for each in first["items"]:
        await world.until(each["goes_at"])
        assert world.phone().received[-1] == each["as_sent"]
    assert world.phone().received[1:] == ["0,95 €!", "c"]


async def test_the_last_text_of_a_long_queue_can_be_moved_first(world):
    await queued(world, *map(str, range(1, 7001)))
    await world.post(f"{QUEUE}/7000/move", to="first")
    assert (await waiting(world)).startswith("7000123")


async def test_a_change_that_meets_the_slot_is_told_that_the_text_has_gone(world, monkeypatch):
    await queued(world, "a", "b")
    send, changes = schedules._send, []

    async def send_once_the_changes_wait(*arguments):
        changes.extend(
            asyncio.create_task(world.api(method, f"{QUEUE}/1{step}", json=body))
            for method, step, body in [
                ("PUT", "", {"text": "Late"}),
                ("POST", "/move", {"to": "last"}),
                ("DELETE", "", None),
            ]
        )
        async with asyncio.timeout(10):
            while len(await world.rows(BLOCKED)) < len(changes):
                await asyncio.sleep(0.01)
        await send(*arguments)

    monkeypatch.setattr(schedules, "_send", send_once_the_changes_wait)
    await world.until("2026-12-18T08:00:00+02:00")
    assert [each.status_code for each in await asyncio.gather(*changes)] == [404] * 3
    assert (world.phone().received[1:], await waiting(world)) == (["a"], "b")


async def test_the_console_queues_once_and_asks_before_a_repeat_or_a_removal(world):
    await scheduled(world, queue=True)
    person, path = await Person.signed_in(world, "operator"), "/catalogue/schedules/texts"
    form = {"schedule": "daily", "texts": "a\n\nb"}
    await asyncio.gather(*(person.post(path, **form, form_key="1") for _ in range(2)))
    again = await person.post(path, **form, form_key="2")
    assert ("in the queue twice" in again.text, await waiting(world)) == (True, "ab")
    await person.post(path, **form, **accepting(again))
    await person.post(f"{QUEUE}/1/move", after=2)
    await person.post(f"{QUEUE}/3/remove")
    assert await waiting(world) == "baab"
    await person.confirm(f"{QUEUE}/3/remove")
    late = await person.post(f"{QUEUE}/3", text="My draft", was="a")
    assert ("no longer in the queue" in late.text, "My draft</textarea>" in late.text) == (
        True,
        True,
    )
    assert await waiting(world) == "bab"

    await world.apply({"schedules.daily": None})
    again = {"name": "daily", "channel": "horoscope", "cron": "0 9 * * *", "queue": "on"}
    asked = await person.post("/catalogue/schedules/edit", **again, based_on=3)
    assert (asked.status_code, "has 3 texts from before" in asked.text) == (409, True)
