"""The charges that version 1 made can be explained."""

from tests.console.people import Person
from tests.releases import sample


async def test_each_has_its_consent_its_page_and_its_place_in_the_evidence(upgraded):
    world = upgraded
    await world.wait(5)
    await world.mo("OK", sample.RENEWING)
    person, kinds = await Person.signed_in(world, "support"), set()
    for each in await world.column("SELECT DISTINCT message_id FROM ledger_entries"):
        charge = await world.get(f"/charges/{each}")
        kinds.add(charge["consent"]["kind"])
        assert charge["consent"]["exchanges"] or charge["consent"]["imported"]
        assert (await person.get(f"/charges/{each}")).status_code == 200
    assert kinds == {"order", "confirmed_order", "join", "confirmed_join", "import"}
    for path in (f"/subscribers/{sample.A}", f"/evidence?number={sample.A}"):
        assert "Koodisi: A-1" in (await person.get(path)).text
