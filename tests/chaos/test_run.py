import tempfile
from pathlib import Path

import pytest
from msgspec.structs import replace

from tests.chaos.plans import SHORT
from tests.chaos.run import run
from tests.chaos.sabotage import SABOTAGES


@pytest.mark.slow
async def test_three_nodes_keep_the_promises_through_every_kind_of_fault():
    with tempfile.TemporaryDirectory(prefix="piippu-chaos-") as folder:
        outcome = await run(SHORT, 1, Path(folder))
    assert (outcome.cases, outcome.troubles) == ({}, [])


@pytest.mark.slow
async def test_a_run_that_falls_short_fails():
    with tempfile.TemporaryDirectory(prefix="piippu-chaos-") as folder:
        outcome = await run(replace(SHORT, faults=("crash",), most_seconds=0), 1, Path(folder))
    [trouble] = outcome.troubles
    assert trouble.endswith("short of crash, texts, pushed")


@pytest.mark.parametrize("name", SABOTAGES)
def test_each_sabotage_still_fits_the_source(name):
    for path, source in SABOTAGES[name].edited().items():
        compile(source, path, "exec")
