"""Numbers that an earlier release stored in a national form keep their STOPs and subscriptions."""

from engine.catalogue.numbering import Numbering
from engine.database.migrate import migration_files
from engine.support import privacy
from tests.gateways.rig import NUMBER

ALONE, STOPPED, STOPPED_ABROAD, MOVED, TWICE, REJOINED, BLOCKED = (
    f"5551000{n}" for n in range(1, 8)
)


def listing():
    """The migration's statement that lists the numbers to check."""
    [file] = (each for each in migration_files() if "numbers_to_check" in each.read_text())
    return "INSERT INTO numbers_to_check" + file.read_text().split("INTO numbers_to_check")[1]


async def test_each_person_ends_up_with_one_row_that_has_their_last_word(
    gateway, world, monkeypatch
):
    rig = await gateway("telia-rest")
    with monkeypatch.context() as as_released:
        as_released.setattr(Numbering, "message", lambda _, message: message)
        as_released.setattr(Numbering, "report", lambda _, report: report)
        for msisdn, text in (
            (ALONE, "NEWS"),
            *((f"372{STOPPED}", "NEWS"), (STOPPED, "STOP")),
            *((STOPPED_ABROAD, "NEWS"), (f"372{STOPPED_ABROAD}", "STOP")),
            *((f"372{MOVED}", "STOP"), (MOVED, "NEWS")),
            *((TWICE, "NEWS"), (f"372{TWICE}", "NEWS")),
            *((REJOINED, "STOP"), (f"372{REJOINED}", "NEWS")),
            *((BLOCKED, "ECHO"), (f"372{BLOCKED}", "NEWS")),
        ):
            rig.simulator.text(msisdn, NUMBER, text)
        await world.wait(6)
        await world.wait(90)
        await rig.push("Before")
    await world.rows(
        "UPDATE subscribers SET blocked_at = $2 WHERE msisdn = $1", BLOCKED, world.clock.now()
    )
    await world.rows(listing())
    await world.wait(60)

    assert await world.states(await rig.push("After")) == {"delivered": 4}
    for number in (ALONE, MOVED, TWICE, REJOINED):
        assert world.phone(f"372{number}").received.count("After") == 1
    assert (await world.get(f"/subscribers/372{BLOCKED}"))["is_blocked"]
    await world.check_promises()

    for number in (ALONE, MOVED):
        rig.simulator.text(number, NUMBER, "STOP")
    await world.wait(6)
    assert [await world.state(f"372{each}", "news") for each in (ALONE, MOVED)] == ["ended"] * 2
    await privacy.erase(world.core, f"372{MOVED}")
    for table in ("subscribers", "inbound_messages", "delivery_reports"):
        assert MOVED not in str(await world.rows(f"TABLE {table}")), table
