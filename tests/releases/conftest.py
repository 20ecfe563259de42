import itertools
from pathlib import Path

import pytest

from engine.operations.archive import Reader
from engine.staff import access
from tests.operations.copies import switch_to_copy

VERSION_1 = Path(__file__).parent / "1"


@pytest.fixture
async def upgraded(empty_database_url, world):
    """A world that has moved in with the data of version 1, at the moment of its backup."""
    backup = VERSION_1 / "piippu.backup"
    with backup.open("rb") as file:
        world.clock.advance((Reader(file).header.taken_at - world.clock.now()).total_seconds())
    await switch_to_copy(world, backup.read_bytes(), empty_database_url, moving=True)
    world.token = await access.create_token(world.core, "upgraded", access.Role.ADMIN)
    world._ids = itertools.count(1000)  # past the gateway ids in the backup
    return world
