"""`make chaos-guards`: the judge must notice each guard that is broken on purpose."""

import argparse
import sys
import tempfile
from pathlib import Path

import uvloop
from msgspec.structs import replace

from engine.runtime.signals import until_stopped
from tests.chaos.plans import LONG, SHORT
from tests.chaos.run import run
from tests.chaos.sabotage import SABOTAGES


async def is_noticed(name, seed):
    sabotage = SABOTAGES[name]
    plan = replace(SHORT, faults=sabotage.faults, most_rounds=100)
    if set(sabotage.faults) & set(LONG):  # such a fault waits for the traffic that it needs
        plan = replace(plan, texts=1, pushed=1)
    with tempfile.TemporaryDirectory(prefix="piippu-chaos-") as folder:
        sabotage.plant(source := Path(folder, "source"))
        outcome = await run(plan, seed, Path(folder), source)
    said = [f"{len(cases)} × {verdict}" for verdict, cases in outcome.cases.items()]
    is_caught = sabotage.verdict in outcome.cases
    word = "caught" if is_caught else f"MISSED ({sabotage.verdict})"
    print(f"{word}  {name}: {'; '.join(said or outcome.troubles)}", flush=True)
    return is_caught


async def main(names, seed):
    missed = [name for name in names if not await is_noticed(name, seed)]
    sys.exit(f"The judge missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.chaos.guards", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=SABOTAGES, default=list(SABOTAGES))
    options = parser.parse_args()
    uvloop.run(until_stopped(main(options.only, options.seed)))
    sys.exit("Stopped.")
