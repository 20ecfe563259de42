"""Making load, and the servers that ours is measured beside."""

import asyncio
import random
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from tests.command import ROOT, eventually, get
from tests.ports import free_port

SECONDS, CONNECTIONS = 4, 64
HERE = Path(__file__).parent


def wrk(url, script, argument):
    """The rate, and how many were answered. Any error ends the run."""
    if not shutil.which("wrk"):
        sys.exit("This benchmark needs wrk: apt install wrk")
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{SECONDS}s", "-s", HERE / script, url]
    output = subprocess.check_output([*command, "--", *str(argument).split(" +")], text=True)
    if "Non-2xx" in output or "Socket errors" in output:
        sys.exit(output)
    rate = float(re.search(r"Requests/sec:\s*([\d.]+)", output)[1])
    return rate, int(re.search(r"(\d+) requests in", output)[1])


@contextmanager
def running(*command, **options):
    process = subprocess.Popen([*map(str, command)], cwd=ROOT, **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@contextmanager
def bare_route():
    port = free_port()
    options = f"--interface asgi --http 1 --no-ws --no-log --port {port}".split()
    with running(sys.executable, "-m", "granian", *options, "tests.benchmarks.bare:app"):
        eventually(lambda: get(f"http://127.0.0.1:{port}/mo").is_success)
        yield f"http://127.0.0.1:{port}/mo"


async def get_each(url, queries):
    """Sends each once, on all the connections, and gives the seconds that it took."""
    address, left = urlsplit(url), iter(queries)

    async def send(reader, writer):
        for query in left:
            writer.write(f"GET {address.path}?{query} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
            head = (await reader.readuntil(b"\r\n\r\n")).lower()
            assert head.startswith(b"http/1.1 200"), head
            await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
        writer.close()

    streams = [await asyncio.open_connection("127.0.0.1", address.port) for _ in range(CONNECTIONS)]
    start = time.perf_counter()
    await asyncio.gather(*(send(*each) for each in streams))
    return time.perf_counter() - start


@contextmanager
def partner():
    """Yields the address of the web server in `partner.py`."""
    url = f"http://127.0.0.1:{(port := free_port())}"
    with running(sys.executable, "-m", "tests.benchmarks.partner", port):
        eventually(lambda: get(f"{url}/count").is_success)
        yield url


async def steady_purchases(url, per_second, until):
    """Each one's latency, counted from when it was due, so that a stall cannot hide."""
    address, idle, latencies, run = urlsplit(url), [], [], time.time_ns()

    async def buy(number, due):
        while idle and idle[-1][0].at_eof():
            idle.pop()[1].close()
        streams = idle.pop() if idle else await asyncio.open_connection("127.0.0.1", address.port)
        query = f"msisdn=35845{random.randint(1, 10**6):07}&to=16233&msg=SAA&dlrid={run}-{number}"
        streams[1].write(f"GET {address.path}?{query} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
        head = (await streams[0].readuntil(b"\r\n\r\n")).lower()
        await streams[0].readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
        assert b"x-pipe-charge: 200" in head, head
        latencies.append(time.perf_counter() - due)
        idle.append(streams)

    async with asyncio.TaskGroup() as group:
        start, number = time.perf_counter(), 0
        while not until.done():
            due = start + (number := number + 1) / per_second
            await asyncio.sleep(due - time.perf_counter())
            group.create_task(buy(number, due))
    for _, writer in idle:
        writer.close()
    return sorted(latencies)
