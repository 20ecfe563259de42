"""`statement settle --fail-missing` fails only what the statement could have listed."""

from tests.console.people import Person
from tests.world import A, B, numbers


async def import_lines(world, *lines):
    content = "date;number;price\n" + "".join(f"{at};{number};2,00\n" for at, number in lines)
    return (await world.api("POST", "/statements", content=content)).json()["id"]


async def test_lines_just_outside_november_fail_nothing_before_the_first_or_after_the_last(world):
    moments = {
        "2026-10-12T12:00:00": "spared",
        "2026-10-31T12:00:00": "spared",
        "2026-10-31T23:59:58": "billed",
        "2026-11-15T12:00:00": "failed",
        "2026-12-01T00:00:01": "failed",
        "2026-12-01T00:00:03": "billed",
        "2026-12-01T09:00:00": "spared",
        "2026-12-19T12:00:00": "spared",
    }
    listed = []
    for (moment, outcome), number in zip(moments.items(), numbers(8), strict=True):
        await world.until(f"{moment}+02:00")
        await world.mo("sää", number)
        listed += [(moment.replace("T", " "), number)] if outcome == "billed" else []
    await world.wait(4 * 86400)
    content = "date;number;price\n" + "".join(f"{at};{number};2,00\n" for at, number in listed)
    period = {"from": "2026-10-01", "to": "2026-12-31"}
    number = (await world.api("POST", "/statements", content=content, params=period)).json()["id"]
    path = f"/statements/{number}/settle?fail_missing=true"

    plan = await world.post(f"{path}&dry_run=true")
    outcomes = [each["outcome"] for each in sorted(plan["charges"], key=lambda each: each["id"])]
    assert outcomes == list(moments.values())
    person = await Person.signed_in(world, "finance")
    page = await person.get(f"/finance/statements/{number}?settle=check&fail_missing=on")
    assert "could not have listed them</dt>\n  <dd>4</dd>" in page.text
    assert await world.money() == {"expired": 1600}

    assert await world.post(path) == {"billed": plan["billed"], "failed": plan["failed"]}
    assert await world.money() == {"gross": 400, "failed": 400, "expired": 800}
    assert (await world.post(f"{path}&dry_run=true"))["failed"] == 0


async def test_novembers_statement_with_one_line_in_december_fails_nothing_of_december(world):
    await world.until("2026-12-19T12:00:00+02:00")
    await world.mo("sää")
    await world.wait(4 * 86400)
    number = await import_lines(world, ("2026-11-10 12:00:00", B), ("2026-12-01 00:00:03", B))
    assert (await world.post(f"/statements/{number}/settle?fail_missing=true"))["failed"] == 0
    assert await world.money() == {"expired": 200}


async def test_one_gateways_statement_fails_no_charge_of_another(world):
    await world.mo("sää", A)
    await world.wait(4 * 86400)
    await world.text("ääni", B, "16232")
    world.environ |= {
        name.replace("STEAM", "OTHER"): value
        for name, value in world.environ.items()
        if "STEAM" in name
    }
    await world.restart()
    number = await import_lines(world, ("2026-12-16", B), ("2026-12-21", B))
    path = f"/statements/{number}/settle?fail_missing=true&dry_run=true"
    assert (await world.post(path))["failed"] == 1
    other = {"kind": "steam", "url": world.steam_url, "login": "other"}
    await world.apply({"gateways.other": other, "shortcodes.16232.gateway": "other"}, agree=False)
    assert ((plan := await world.post(path))["failed"], plan["spared"]) == (0, 1)
