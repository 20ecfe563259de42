"""A peak of votes with the studio's screen open, beside purchases with a fixed reply."""

import argparse
import re
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from tests.benchmarks.installation import Installation, Sink, show, signed_in

SONG = {"shortcode": "16233", "words": ["BIISI"], "price_cents": 95, "options": [*"12345"]}
SONG |= {"reply": "Kiitos, että äänestit kappaletta {option}."}
PAID_VOTES = "SELECT count(*) FROM ledger_entries WHERE service = '{}' AND step = 0"


@contextmanager
def watching(http, path):
    """Asks every second, as the page does. Yields the totals that it has seen."""
    totals, done = [], threading.Event()

    def look():
        while not done.wait(1):
            page = http.get(path, headers={"HX-Request": "true"}).raise_for_status().text
            totals.append(re.search(r"<footer>\s*<span>\s*([\d\s]+)", page)[1])

    (watcher := threading.Thread(target=look)).start()
    try:
        yield totals
    finally:
        done.set()
        watcher.join()


def peak(ours, http, name, count, votes):
    rates, looks = [], 0
    while ours.value(PAID_VOTES.format(name)) < votes:
        fixed = ours.messages()
        with watching(http, f"/console/keywords/{name}/screen?count={count}") as totals:
            rates.append((ours.votes(), fixed))
        looks += len(totals)
    http.post(
        f"/api/v1/keywords/{name}/close", headers={"Authorization": f"Bearer {ours.token}"}
    ).raise_for_status()
    counted = http.get(f"/api/v1/keywords/{name}/results").json()["total"]
    assert counted == ours.value(PAID_VOTES.format(name)), counted
    print(f"{name}: {counted} votes, as many as charges, in {len(rates)} rounds; {looks} looks")
    show("  votes a second", [rate for rate, _ in rates], ".0f")
    show("  votes / fixed replies", [a / b for a, b in rates])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--votes", type=int, default=100_000)
    parser.add_argument("--subscribers", type=int, default=1_000_000)
    options = parser.parse_args()
    hours = {"closes_at": datetime.now(UTC) + timedelta(days=1)}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ours = Installation(stack, folder / "ours", Sink(stack), options.subscribers)
        http = stack.enter_context(signed_in(ours.piippu, ours.node))
        ours.messages()  # warms it up
        for name, count, keys in (
            ("all-counted", "", hours),
            ("capped-and-billed-counted", "billed", hours | {"max_per_subscriber": 10}),
        ):
            ours.apply(**{f"keywords.{name}": SONG | keys})
            peak(ours, http, name, count, options.votes)
            ours.settle()


if __name__ == "__main__":
    main()
