"""`make chaos`: the full fault run."""

import argparse
import gc
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import uvloop

from engine.runtime.signals import until_stopped
from tests.chaos.plans import FULL, MILLION, SHORT
from tests.chaos.run import run


async def main(plan, seed):
    folder = Path(tempfile.mkdtemp(prefix="piippu-chaos-"))
    print(f"Seed {seed}. The nodes' logs and the database are in {folder}.", flush=True)
    outcome = await run(plan, seed, folder, say=lambda line: print(line, flush=True))
    for name, figure in outcome.figures.items():
        print(f"{figure:>12,}  {name}")
    for verdict, cases in outcome.cases.items():
        print(f"BROKEN: {len(cases)} × {verdict}", *cases[:5], sep="\n    ")
    for trouble in outcome.troubles:
        print(f"FAILED: {trouble}")
    if outcome.cases or outcome.troubles:
        sys.exit(1)
    shutil.rmtree(folder)
    print("Beyond what is excused above, neither the judge nor piippu verify found anything.")
    sys.exit(0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    size = partial(parser.add_mutually_exclusive_group().add_argument, action="store_const")
    size("--short", dest="plan", const=SHORT, help="the run that `make test-slow` makes")
    size("--million", dest="plan", const=MILLION, help="a run of at least a million messages")
    options = parser.parse_args()
    gc.set_threshold(100_000)  # the handsets' logs only grow
    uvloop.run(until_stopped(main(options.plan or FULL, options.seed)))
    sys.exit("Stopped.")
