"""Today's code beside a released commit, on two like databases, in interleaved rounds."""

import argparse
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.benchmarks.traffic import Installation, Sink, show
from tests.command import ROOT


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--subscribers", type=int, default=1_000_000)
    parser.add_argument("--history", type=int, default=300_000)
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    with ExitStack() as stack:
        folder, sink = Path(stack.enter_context(tempfile.TemporaryDirectory())), Sink(stack)
        (source := folder / "source").mkdir()
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        sizes = options.subscribers, options.history
        ours = Installation(stack, folder / "ours", sink, *sizes)
        theirs = Installation(stack, folder / "theirs", sink, *sizes, PYTHONPATH=str(source))
        version = "SELECT max(version) FROM schema_migrations"
        print(f"Schema {ours.value(version)} beside schema {theirs.value(version)}.")
        for each in (ours, theirs) * 3:  # warms them up, and leaves the reports something to settle
            each.messages()
        for each in (ours, theirs):
            each.settle()
        for work in ("messages", "sentences", "reports"):
            rates = {ours: [], theirs: []}
            for turn in range(options.rounds):
                for each in (ours, theirs)[:: -1 if turn % 2 else 1]:
                    rates[each].append(getattr(each, work)())
            show(f"{work}, a second", rates[ours], ".0f")
            show(f"{work} / the release's", [a / b for a, b in zip(*rates.values(), strict=True)])


if __name__ == "__main__":
    main()
