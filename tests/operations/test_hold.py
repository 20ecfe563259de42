import io
from datetime import timedelta

import pytest

from engine.errors import Refusal
from engine.imports.codes import import_codes
from engine.operations import gap, hold
from engine.operations.restore import restore
from tests.console.people import Person
from tests.operations.copies import backup_of, switch_to_copy
from tests.world import A, B


async def test_a_hold_stops_sending_and_not_answering(world):
    await world.subscribe()
    await hold.pause(world.core, "a wrong price")
    await hold.pause(world.core, "something else")
    await world.push()
    assert "aurinkoista" in await world.text("sää", B)
    assert world.sends == []
    assert (await world.get("/status"))["hold"]["reason"] == "a wrong price"
    overview = (await (await Person.signed_in(world, "operator")).get("")).text
    assert ("a wrong price" in overview, "All is well" in overview) == (True, False)
    assert await hold.resume(world.core) == []
    assert await hold.resume(world.core) is None
    await world.settle()
    assert (world.phone().paid_cents, (await world.get("/status"))["hold"]) == (95, None)
    actions = await world.column("SELECT action FROM audit_log WHERE action ^@ 'sending'")
    assert sorted(actions) == ["sending paused", "sending resumed"]


async def test_a_count_of_the_queue_that_stopped_early_says_so(world):
    queue = """
        INSERT INTO messages (kind, state, subscriber_id, created_at, due_at, expires_at)
        SELECT 'free', 'queued', 1, $1, $1, 'infinity' FROM generate_series(1, $2)
    """
    await hold.pause(world.core, "to fill the queue")
    operator = await Person.signed_in(world, "operator")
    await world.rows(queue, world.clock.now(), 9_999)
    assert "9\xa0999 messages are queued" in (await operator.get("")).text
    await world.rows(queue, world.clock.now(), 2)
    assert "10\xa0000 or more messages are queued" in (await operator.get("")).text


async def test_resuming_a_restored_copy_charges_nobody_twice(empty_database_url, world):
    await world.subscribe()
    daily = {"channel": "horoscope", "cron": "0 13 * * *", "queue": True}
    await world.apply({"schedules.daily": daily})
    await world.post("/schedules/daily/texts", texts=["First slot", "Second slot"])
    await hold.pause(world.core, "to fill the queue")
    await world.push("Queued")
    await world.post("/messages", gateway="steam", to=A, sender="16233", text="Free")
    await hold.resume(world.core)
    soon, later = (world.clock.now() + timedelta(hours=n) for n in (0.5, 3))
    await world.order("Due since", send_at=soon.isoformat())
    coming = await world.order("Cancelled since", send_at=later.isoformat())
    data = await backup_of(world)

    async def order_with_key():
        key = {"Idempotency-Key": "1"}
        order = {"text": "Ordered again"}
        answer = await world.api("POST", "/channels/horoscope/pushes", headers=key, json=order)
        return answer.json()["id"]

    await world.post(f"/pushes/{coming}/cancel")
    await order_with_key()
    await world.until("2026-12-17T13:00:00+02:00")
    received = list(world.phone().received)
    [last_id] = await world.column("SELECT max(id) FROM messages")
    assert (len(received), world.phone().paid_cents) == (6, 4 * 95)

    done = await switch_to_copy(world, data, empty_database_url)
    assert done.precautions == gap.Precautions(2, [1, 2], [coming], 1, 0)
    repeated = await order_with_key()
    await world.settle()
    with pytest.raises(Refusal, match="--stops-entered"):
        await hold.resume(world.core)
    assert await hold.resume(world.core, stops_entered=True) == [repeated]
    await world.until(later.isoformat())
    assert world.phone().received == received
    await world.until("2026-12-18T13:00:00+02:00")
    assert world.phone().received == [*received, "Second slot"]
    new_ids = await world.column("SELECT id FROM messages WHERE push_id >= $1", repeated)
    assert min(new_ids) > last_id


async def test_a_slot_that_the_original_sent_after_the_restore_is_not_sent_again(
    empty_database_url, world
):
    await world.subscribe()
    daily = {"channel": "horoscope", "cron": "0 13 * * *", "text": "Stars"}
    await world.apply({"schedules.daily": daily, "gateways.steam.outage_wait_seconds": 0})
    await restore(empty_database_url, io.BytesIO(await backup_of(world)), world.clock)
    await world.until("2026-12-17T13:00:00+02:00")
    world.database_url = empty_database_url
    await world.restart()
    await hold.resume(world.core, stops_entered=True)
    await world.settle()
    assert world.phone().paid_cents == 95


async def test_a_restored_copy_sells_nothing_a_second_time(empty_database_url, world):
    gifts = {"keywords.weather.reply": "{code}", "keywords.weather.code_pool": "gifts"}
    await world.apply({**gifts, "shortcodes.16233.confirm_above_cents": 100})
    await import_codes(world.core, "gifts", b"code\nONE\nTWO\n")
    await world.text("sää")
    data = await backup_of(world)
    assert await world.text("sää ok") == "ONE"
    await switch_to_copy(world, data, empty_database_url)
    assert await world.column("SELECT count(*) FROM confirmations") == [0]
    await world.text("sää", B)
    assert "Virhe" in await world.text("sää ok", B)
    with pytest.raises(Refusal, match='Did you mean "gifts"'):
        await gap.release_codes(world.core, "gift", 1)
    assert [await gap.release_codes(world.core, "gifts", 1) for _ in range(2)] == [1, 0]
    await world.text("sää", B)
    assert await world.text("sää ok", B) == "TWO"
    assert (world.phone(A).paid_cents, world.phone(B).paid_cents) == (200, 200)
