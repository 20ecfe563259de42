"""Messages, reports and pushes, each beside its yardstick in the same run, on two databases that
differ only in how much history they hold."""

import argparse
import asyncio
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import uvloop

from tests.benchmarks.installation import Installation, Sink, show
from tests.benchmarks.kannel import kannel
from tests.benchmarks.load import bare_route, wrk
from tests.world import TOKEN


async def bare_sends(sink, seconds=8):
    """Messages a second from httpx alone, on as many connections and in the same batches."""
    sent, end = 0, time.perf_counter() + seconds
    form = {"login": "acme", "password": "secret", "clientid": "horo", "sender": "16233"}
    form |= {"charge": 95, "dlrurl": f"{sink.url}/{TOKEN}/dlr?ref={0:024}", "msg": "Today's stars"}

    async def loop():
        nonlocal sent
        while time.perf_counter() < end:
            batch = [f"35845{n:07}" for n in range(sent, sent + 20)]
            await http.post(f"{sink.url}/input/smsout", data=form | {"msisdn": batch})
            sent += 20

    async with httpx.AsyncClient(trust_env=False) as http:
        await asyncio.gather(*(loop() for _ in range(4)))
    return sent / seconds


async def bare_submits(sink, window, seconds=4):
    """Submits a second from a socket alone, a window at a time."""
    reader, writer = await asyncio.open_connection("127.0.0.1", sink.smpp_port)
    submit, sent, end = (
        bytes.fromhex("0000004000000004").ljust(64, b"\0"),
        0,
        time.perf_counter() + seconds,
    )
    while time.perf_counter() < end:
        writer.write(submit * window)
        await reader.readexactly(33 * window)
        sent += window
    writer.close()
    return sent / seconds


def callbacks(stack, folder, small, large, rounds):
    theirs, bare_url = stack.enter_context(kannel(folder)), stack.enter_context(bare_route())
    work = {
        "Kannel": theirs,
        "bare route": lambda: wrk(bare_url, "purchases.lua", time.time_ns())[0],
        "messages": small.messages,
        "reports": small.reports,
        "messages, 10 × history": large.messages,
        "reports, 10 × history": large.reports,
    }
    for each in (small, large) * 3:  # warms them up, and leaves the reports something to settle
        each.messages()
    for each in (small, large):
        each.settle()
    rates = [{name: measure() for name, measure in work.items()} for _ in range(rounds)]
    for name in work:
        show(f"{name}, a second", [each[name] for each in rates], ".0f")
    for ours, yardstick in (
        ("messages", "Kannel"),
        ("messages", "bare route"),
        ("reports", "messages"),
        ("messages, 10 × history", "messages"),
        ("reports, 10 × history", "reports"),
    ):
        show(f"{ours} / {yardstick}", [each[ours] / each[yardstick] for each in rates])


def pushes(sink, small, large):
    for name, each in (("push", small), ("push, 10 × history", large)):
        each.settle()
        before = uvloop.run(bare_sends(sink))
        first, rate, p99 = uvloop.run(each.push_under_purchases())
        each.settle()
        bare = (before + uvloop.run(bare_sends(sink))) / 2
        print(
            f"{name}: first message in {first:.2f} s; {rate:.0f} a second, {rate / bare:.0%} of "
            f"bare httpx's {bare:.0f}; {each.megabytes():.0f} MB; p99 {p99 * 1000:.0f} ms",
            flush=True,
        )


def smpp(sink, installation):
    url, window = f"smpp://127.0.0.1:{sink.smpp_port}", 10
    gateway = {"kind": "smpp", "url": url, "login": "a", "rate_per_second": 0, "window": window}
    installation.apply(**{"gateways.smpp": gateway, "routes.all.gateways": ["smpp"]})
    _, rate = uvloop.run(installation.push(0, installation.subscribers // 5))
    bare = uvloop.run(bare_submits(sink, window))
    print(f"submit_sm: {rate:.0f} a second, {rate / bare:.1%} of a bare socket's {bare:.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subscribers", type=int, default=1_000_000)
    parser.add_argument("--history", type=int, default=300_000, help="purchases in the smaller")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    with ExitStack() as stack:
        folder, sink = Path(stack.enter_context(tempfile.TemporaryDirectory())), Sink(stack)
        small, large = (
            Installation(
                stack, folder / f"x{times}", sink, options.subscribers, times * options.history
            )
            for times in (1, 10)
        )
        with ExitStack() as others:
            callbacks(others, folder, small, large, options.rounds)
        pushes(sink, small, large)
        smpp(sink, small)


if __name__ == "__main__":
    main()
