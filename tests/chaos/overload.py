"""Measuring a node that is asked for far more than it can commit. It needs wrk."""

import asyncio
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import psutil

from engine.database import locks
from engine.database.embedded import EmbeddedPostgres
from engine.database.pool import connect
from tests.chaos.balancer import exchange
from tests.command import CATALOGUE_FILE, ROOT, Piippu
from tests.world import TOKEN, A

CONNECTIONS, SECONDS, MOST_MEGABYTES = 6_000, 30, 400
_PATH = f"/gateways/steam/{TOKEN}/mo"
_SCRIPT = ROOT / "tests/benchmarks/purchases.lua"


async def _probe(port, waits):
    """One more text, on a connection of its own."""
    began = time.monotonic()
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    answer = await exchange(reader, writer, f"{_PATH}?msisdn={A}&to=16233&msg=OHJE&dlrid={began}")
    writer.close()
    waits[answer.status_code].append(time.monotonic() - began)


async def _flood(node):
    """The probes' waits by status, and the node's memory at each of them."""
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{SECONDS}s", "--timeout", "60s", "-s", _SCRIPT]
    waits, megabytes = defaultdict(list), []
    with subprocess.Popen(
        [*command, node.url + _PATH, "--", str(time.time_ns())], stdout=subprocess.PIPE, text=True
    ) as wrk:
        async with asyncio.TaskGroup() as group:
            while wrk.poll() is None:
                await asyncio.sleep(0.1)
                group.create_task(_probe(node.port, waits))
                megabytes.append(psutil.Process(node.pid).memory_info().rss // 2**20)
        counts = [line.strip() for line in wrk.stdout if "requests in" in line or "Non-2xx" in line]
    print(f"  wrk: {'; '.join(counts)}")
    for status, seconds in sorted(waits.items()):
        median, longest = statistics.median(seconds), max(seconds)
        print(f"  {len(seconds)} probes got {status}: median {median:.2f} s, most {longest:.2f} s")
    half = len(megabytes) // 2
    print(f"  memory: at most {max(megabytes[:half])} MB, then {max(megabytes[half:])} MB")
    return 503 in waits and waits.keys() <= {200, 503} and max(megabytes) <= MOST_MEGABYTES


async def _measure(node, url):
    print(f"{CONNECTIONS} connections for {SECONDS} s, with the database working")
    is_sound = await _flood(node)
    print("The same, with the database stuck")
    jam = await connect(url)
    await jam.execute(f"SELECT pg_advisory_lock({locks.CATALOGUE})")
    is_sound &= await _flood(node)
    await jam.close()
    return is_sound


def main():
    if not shutil.which("wrk"):
        sys.exit("This measurement needs wrk.")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with tempfile.TemporaryDirectory() as folder, EmbeddedPostgres(Path(folder)).running() as url:
        piippu = Piippu(Path(folder), PIIPPU_DATABASE_URL=url)
        piippu.run("apply", CATALOGUE_FILE)
        with piippu.serving() as node:
            print(f"Idle: {psutil.Process(node.pid).memory_info().rss // 2**20} MB")
            is_sound = asyncio.run(_measure(node, url))
        piippu.run("verify")
    sys.exit(None if is_sound else f"No 503, another error, or more than {MOST_MEGABYTES} MB.")


if __name__ == "__main__":
    main()
