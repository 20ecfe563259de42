import pytest

from engine.errors import Conflict
from engine.services import revisions
from tests.world import A, edited


async def test_a_dry_run_shows_the_difference_and_changes_nothing(world):
    changes = {"keywords.weather.price_cents": 300, "keywords.vote": None}
    changes["keywords.joke"] = {"shortcode": "16233", "words": ["VITSI"]}
    draft = revisions.check(edited(world.source, changes).encode(), world.core.settings)
    done = await revisions.apply(world.core, draft, dry_run=True)
    assert done.changes == [
        "~ keywords.weather.price_cents: 200 -> 300",
        "- keywords.vote",
        '+ keywords.joke (shortcode = "16233", words = ["VITSI"])',
    ]
    assert await revisions.export(world.core) == world.source


async def test_every_revision_can_be_exported_and_the_same_file_makes_no_new_one(world):
    first = world.source
    assert (await world.apply({"keywords.weather.price_cents": 300})).revision == 2
    assert not (await world.apply({})).is_new
    assert await revisions.export(world.core, 1) == first


async def test_another_nodes_change_holds_from_the_very_next_message(world):
    async with world.another_node() as other:
        source = edited(world.source, {"keywords.weather.price_cents": 50})
        await revisions.apply(other.core, revisions.check(source.encode(), other.core.settings))
    assert (await world.mo("sää")).headers["X-Pipe-Charge"] == "50"


async def test_removing_a_channel_with_subscribers_needs_the_flag(world):
    await world.text("HORO")
    push = await world.push()
    with pytest.raises(Conflict, match=r"horoscope has 1.*--end-subscriptions"):
        await world.apply({"channels.horoscope": None})
    assert await world.state(A) == "activating"
    await world.apply({"channels.horoscope": None}, end_subscriptions=True)
    assert (await world.subscription(A))["end_reason"] == "channel_removed"
    assert await world.states(push) == {"cancelled": 1}
