"""Today's code beside earlier commits, on like databases, in interleaved rounds."""

import argparse
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import uvloop

from tests.benchmarks.installation import Installation, Sink, show
from tests.command import ROOT

AUDIENCE = 10_000  # of the push
WORK = {
    "messages": Installation.messages,
    "sentences": Installation.sentences,
    "reports": Installation.reports,
    "push": lambda each: uvloop.run(each.push(95, AUDIENCE))[1],
}


def source_of(commit, folder):
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return str(folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs="+")
    parser.add_argument("--subscribers", type=int, default=1_000_000)
    parser.add_argument("--history", type=int, default=300_000)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--only", nargs="+", choices=WORK, default=list(WORK))
    options = parser.parse_args()
    with ExitStack() as stack:
        folder, sink = Path(stack.enter_context(tempfile.TemporaryDirectory())), Sink(stack)
        sources = {"today": str(ROOT)}
        sources |= {c: source_of(c, folder / f"source-{n}") for n, c in enumerate(options.commits)}
        sizes = options.subscribers, options.history
        few = f"; DELETE FROM subscriptions WHERE id > {AUDIENCE}"
        nodes = {
            name: Installation(stack, folder / str(n), sink, *sizes, few, PYTHONPATH=source)
            for n, (name, source) in enumerate(sources.items())
        }
        for each in nodes.values():
            each.subscribers = AUDIENCE
            for _ in range(2):  # warms it up, and leaves the reports something to settle
                each.messages()
            each.settle()
        for work in options.only:
            rates = {name: [] for name in nodes}
            for turn in range(options.rounds):
                for name in list(nodes)[:: -1 if turn % 2 else 1]:
                    rates[name].append(WORK[work](nodes[name]))
            show(f"{work}, a second", rates["today"], ".0f")
            for commit in options.commits:
                ratios = [a / b for a, b in zip(rates["today"], rates[commit], strict=True)]
                show(f"{work} / {commit}'s", ratios)


if __name__ == "__main__":
    main()
