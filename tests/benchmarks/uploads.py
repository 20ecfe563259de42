"""The node's memory, and how long a purchase waits, while the largest and worst files come in."""

import asyncio
import io
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import uvloop
import xlsxwriter

from engine.files.tables import MAX_ROWS
from tests.benchmarks.installation import Installation, Sink
from tests.benchmarks.load import steady_purchases

PURCHASES_PER_SECOND = 50
BLOCKS = "/imports/blocks?dry_run=true"
LIST = "/channels/horoscope/imports?vendor_registered=true"


def lines(header, pattern, count):
    return "\n".join([header, *(pattern.format(number) for number in range(count))]).encode()


def workbook(fill):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["number", "0401234567"])
        fill(sheet)
    return file.getvalue()


def uploads():
    """Each one's name, route and content."""
    yield "a stray cell at Z1048576", BLOCKS, workbook(lambda s: s.write("Z1048576", "x"))
    yield "a stray cell at XFD1048576", BLOCKS, workbook(lambda s: s.write("XFD1048576", "x"))
    filled_down = workbook(lambda sheet: sheet.write_column(2, 1, ["x" * 30_000] * 150_000))
    yield "a long text on 150,000 rows", BLOCKS, filled_down
    yield "one row past the limit", BLOCKS, lines("number", "+35840{:07}", MAX_ROWS)
    yield "a file of 95 MB", BLOCKS, lines("number;note", "+35840{:07};" + "x" * 1980, 50_000)
    people = lines("number;date;source;price", "+35840{:07};1.10.2025;Form;0,95", 50_000)
    yield "50,000 subscribers", LIST, people
    charges = lines("id;number;date;price", "m{0};+35845{0:07};17.11.2025;2,00", 200_000)
    yield "a statement of 200,000 lines", "/statements", charges


async def send(ours, path, content):
    headers = {"Authorization": f"Bearer {ours.token}"}

    async def pieces():  # so that sending does not hold up the purchases in this process
        for start in range(0, len(content), 2**16):
            yield content[start : start + 2**16]

    async with (
        httpx.AsyncClient(headers=headers, trust_env=False, timeout=1800) as http,
        http.stream("POST", f"{ours.node.url}/api/v1{path}", content=pieces()) as answer,
    ):
        async for _ in answer.aiter_raw():
            pass
        return answer.status_code


async def measure(ours, name, work):
    start, task = time.monotonic(), asyncio.create_task(work)
    latencies = await steady_purchases(f"{ours.callbacks}/mo", PURCHASES_PER_SECOND, task)
    print(
        f"{name:30} {task.result() or '':3} in {time.monotonic() - start:5.1f} s   "
        f"purchases: p99 {latencies[len(latencies) * 99 // 100] * 1000:4.0f} ms, "
        f"slowest {latencies[-1] * 1000:4.0f} ms   node's peak {ours.megabytes():.0f} MB",
        flush=True,
    )


def main():
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        ours = Installation(stack, Path(folder), Sink(stack), subscribers=1000)
        uvloop.run(send(ours, BLOCKS, b"0401234567"))  # the API is put together at its first use
        uvloop.run(measure(ours, "no upload", asyncio.sleep(10)))
        for name, path, content in uploads():
            uvloop.run(measure(ours, name, send(ours, path, content)))


if __name__ == "__main__":
    main()
