import tempfile
from pathlib import Path

import pytest

from tests.chaos.run import SHORT, run
from tests.chaos.sabotage import SABOTAGES


async def test_three_nodes_keep_the_promises_through_every_kind_of_fault():
    with tempfile.TemporaryDirectory(prefix="piippu-chaos-") as folder:
        outcome = await run(SHORT, 1, Path(folder))
    assert (outcome.cases, outcome.troubles) == ({}, [])


@pytest.mark.parametrize("name", SABOTAGES)
def test_each_sabotage_still_fits_the_source(name):
    for path, source in SABOTAGES[name].edited().items():
        compile(source, path, "exec")
