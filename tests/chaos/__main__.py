"""`make chaos`: the full fault run."""

import argparse
import gc
import shutil
import sys
import tempfile
from pathlib import Path

import uvloop

from engine.runtime.signals import until_stopped
from tests.chaos.run import FULL, SHORT, run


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
    print("The judge found nothing, and piippu verify agrees.")
    sys.exit(0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--short", action="store_true", help="the run that `make test-slow` makes")
    options = parser.parse_args()
    gc.set_threshold(100_000)  # the handsets' logs only grow
    uvloop.run(until_stopped(main(SHORT if options.short else FULL, options.seed)))
    sys.exit("Stopped.")
