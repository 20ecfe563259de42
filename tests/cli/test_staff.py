import asyncio
import json

import pytest

from engine.staff import users
from tests.command import Piippu
from tests.console.people import Person
from tests.console.test_signing_in import enrol


@pytest.mark.slow
async def test_a_second_factor_is_required_and_reset_and_pushes_are_listed(world, tmp_path):
    piippu = Piippu(tmp_path, PIIPPU_DATABASE_URL=world.database_url)
    await enrol(world, await Person.signed_in(world, "admin"))
    await world.order("Hello")
    await asyncio.to_thread(piippu.run, "user", "require-two-factor")
    await asyncio.to_thread(piippu.run, "user", "reset-two-factor", "admin")
    assert await world.get("/sign-in-policy") == {"require_two_factor": True}
    assert not (await users.look_up(world.core, "admin")).two_factor
    [listed] = json.loads(await asyncio.to_thread(piippu.run, "push", "list"))
    assert (listed["text"], listed["reach"]) == ("Hello", "unknown")
