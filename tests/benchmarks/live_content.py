"""Purchases with a fixed reply and with live content, each beside Kannel doing the same."""

import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.benchmarks.installation import Installation, Sink, show
from tests.benchmarks.kannel import kannel
from tests.benchmarks.load import partner

WORK = {"fixed reply": None, "content at once": 0, "content in 50 ms": 50}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--subscribers", type=int, default=1_000_000)
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = stack.enter_context(partner())
        ours = Installation(stack, folder / "ours", Sink(stack), options.subscribers)
        for name, delay in WORK.items():
            url = None if delay is None else f"{server}/{delay}"
            if url:
                ours.apply(**{"keywords.weather.reply": None, "keywords.weather.content_url": url})
            with kannel(folder / f"kannel-{delay}", url) as theirs:
                ours.messages()  # warms it up
                rates = [(ours.messages(), theirs()) for _ in range(options.rounds)]
            show(f"{name}, a second", [rate for rate, _ in rates], ".0f")
            show(f"{name}, Kannel's", [rate for _, rate in rates], ".0f")
            show(f"{name} / Kannel's", [a / b for a, b in rates])


if __name__ == "__main__":
    main()
