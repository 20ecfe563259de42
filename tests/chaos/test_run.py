import tempfile
from pathlib import Path

from tests.chaos.run import SHORT, run


async def test_three_nodes_keep_the_promises_through_every_kind_of_fault():
    with tempfile.TemporaryDirectory(prefix="piippu-chaos-") as folder:
        outcome = await run(SHORT, 1, Path(folder))
    assert (outcome.cases, outcome.troubles) == ({}, [])
