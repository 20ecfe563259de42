"""Billed, committed messages a second, against a bare Litestar route in the same run."""

import json
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from engine.api.server import free_address
from tests.command import CATALOGUE_FILE, ROOT, Piippu, eventually, get
from tests.world import TOKEN

SECONDS, ROUNDS, CONNECTIONS = 5, 7, 64
HERE = Path(__file__).parent


def wrk(url, script, *arguments, seconds=SECONDS):
    """The rate, and how many were answered. Any error ends the run."""
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "-s", HERE / script, url]
    output = subprocess.check_output([*command, "--", *map(str, arguments)], text=True)
    if "Non-2xx" in output or "Socket errors" in output:
        sys.exit(output)
    rate = float(re.search(r"Requests/sec:\s*([\d.]+)", output)[1])
    return rate, int(re.search(r"(\d+) requests in", output)[1])


@contextmanager
def bare_route():
    port = free_address("127.0.0.1", 0)[1]
    options = f"--interface asgi --http 1 --no-ws --no-log --port {port}".split()
    process = subprocess.Popen(
        [sys.executable, "-m", "granian", *options, "tests.benchmarks.bare:app"], cwd=ROOT
    )
    try:
        eventually(lambda: get(f"http://127.0.0.1:{port}/mo").is_success)
        yield f"http://127.0.0.1:{port}/mo"
    finally:
        process.terminate()
        process.wait()


def main():
    if not shutil.which("wrk"):
        sys.exit("This benchmark needs wrk.")
    with tempfile.TemporaryDirectory() as folder:
        piippu = Piippu(Path(folder))
        piippu.run("apply", CATALOGUE_FILE)
        with piippu.serving() as node, bare_route() as bare_url:
            rounds, answered = [], 0
            for _ in range(ROUNDS):
                bare, _ = wrk(bare_url, "purchases.lua", time.time_ns())
                ours, count = wrk(
                    f"{node.url}/gateways/steam/{TOKEN}/mo", "purchases.lua", time.time_ns()
                )
                rounds.append(ours / bare)
                answered += count
                print(f"bare route {bare:.0f}/s, billed messages {ours:.0f}/s, {ours / bare:.0%}")
            report = piippu.run("report", "--from", "2000-01-01", "--to", "2100-01-01")
            piippu.run("verify")
    charges = json.loads(report)["totals"]["pending_count"]
    print(f"median {statistics.median(rounds):.0%}; {answered} answered, {charges} in the ledger")
    sys.exit(charges < answered)


if __name__ == "__main__":
    main()
