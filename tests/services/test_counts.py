from engine.services import kept
from tests.world import A, B


async def test_a_count_that_was_slow_is_kept_and_renewed_until_it_is_quick(world, monkeypatch):
    async def counted():
        found = (await world.get("/channels/horoscope"))["counts"]
        return found["subscribers"]["active"], found["is_kept"]

    monkeypatch.setattr(kept, "_SLOW_SECONDS", 0)
    monkeypatch.setattr(kept, "_MANY", 0)
    await world.text("HORO", A)
    assert await counted() == (1, False)
    await world.text("HORO", B)
    assert await counted() == (1, True)
    await world.wait(600)
    assert await counted() == (2, True)
    monkeypatch.undo()
    await world.wait(600)
    assert await counted() == (2, False)
