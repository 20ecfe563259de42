"""Messages, reports and pushes, each beside its yardstick in the same run, on two databases that
differ only in how much history they hold."""

import argparse
import asyncio
import re
import shutil
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import uvloop

from engine.database.embedded import EmbeddedPostgres
from engine.database.states import SENDING
from engine.gateways.http import tls
from tests.benchmarks.history import fetch, fill
from tests.benchmarks.kannel import kannel
from tests.benchmarks.load import bare_route, running, steady_purchases, wrk
from tests.command import Piippu, eventually, get
from tests.ports import free_port
from tests.world import CATALOGUE, TOKEN, edited

UNREPORTED = """
    SELECT format('ref=%s&id=%s&msisdn=%s&status=DELIVERED&desc=NO_ERROR&dlrdt=%s000', m.reference,
                  gateway_id, s.msisdn, extract(epoch FROM now())::bigint)
    FROM messages m JOIN subscribers s ON s.id = subscriber_id
    JOIN message_parts p ON p.message_id = m.id WHERE state = 'sent' ORDER BY expires_at, m.id
"""
ENTRIES = "SELECT count(*) FROM ledger_entries WHERE id > {} AND quantity > 0 AND state = '{}'"


class Sink:
    def __init__(self, stack):
        self.smpp_port, port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{port}"
        stack.enter_context(
            running(sys.executable, "-m", "tests.benchmarks.sink", self.smpp_port, port)
        )
        eventually(self.tally)

    def tally(self, path=""):
        """How many messages it has had, and when the first and the last came."""
        return [*map(float, get(self.url + path).text.split())]


class Installation:
    def __init__(self, stack, folder, sink, subscribers, purchases, **environ):
        self.sink, self.folder, self.subscribers = sink, folder, subscribers
        self.database = stack.enter_context(EmbeddedPostgres(folder).running())
        self.piippu = Piippu(
            folder, PIIPPU_DATABASE_URL=self.database, PIIPPU_GATEWAY_SMPP_PASSWORD="x", **environ
        )
        self.apply()
        self.token = self.piippu.run("token", "create", "bench", "--role", "admin").strip()
        asyncio.run(fill(self.database, subscribers, purchases))
        self.node = stack.enter_context(self.piippu.serving())
        self.callbacks = f"{self.node.url}/gateways/steam/{TOKEN}"

    def apply(self, **changes):
        source = edited(CATALOGUE, {"gateways.steam.url": self.sink.url, **changes})
        (self.folder / "catalogue.toml").write_text(source)
        self.piippu.run("apply", "catalogue.toml")

    def value(self, query):
        return asyncio.run(fetch(self.database, query))[0][0]

    def settle(self):
        """So that one measurement does not pay for the writes of another."""
        for statement in ("VACUUM", "CHECKPOINT"):
            asyncio.run(fetch(self.database, statement))

    def messages(self):
        return self._booked("mo", "purchases.lua", time.time_ns(), "pending")

    def sentences(self):
        """Orders of several words, each of which is checked for an echo."""
        return self._booked("mo", "purchases.lua", f"{time.time_ns()} +early+tomorrow", "pending")

    def reports(self):
        rows = asyncio.run(fetch(self.database, UNREPORTED))
        (file := self.folder / "reports").write_text("".join(f"{row[0]}\n" for row in rows))
        return self._booked("dlr", "reports.lua", file, "billed")

    def _booked(self, kind, script, argument, state):
        before = self.value("SELECT last_value FROM ledger_entries_id_seq")
        rate, answered = wrk(f"{self.callbacks}/{kind}", script, argument)
        assert self.value(ENTRIES.format(before, state)) >= answered
        return rate

    async def push(self, price_cents, most):
        """The seconds to the first message, and the rate."""
        await asyncio.to_thread(self.sink.tally, "/reset")
        headers = {"Authorization": f"Bearer {self.token}"}
        async with httpx.AsyncClient(
            headers=headers, trust_env=False, verify=tls(), timeout=120
        ) as http:
            start, order = time.monotonic(), {"text": "Today's stars", "price_cents": price_cents}
            answer = await http.post(
                f"{self.node.url}/api/v1/channels/horoscope/pushes", json=order
            )
            push_id = answer.raise_for_status().json()["id"]
            async with asyncio.timeout(3600):
                while int((await http.get(self.sink.url)).text.split()[0]) < most:
                    await asyncio.sleep(0.5)
            if most < self.subscribers:
                await http.post(f"{self.node.url}/api/v1/pushes/{push_id}/pause")
        while (await fetch(self.database, f"SELECT count(*) FROM messages WHERE {SENDING}"))[0][0]:
            await asyncio.sleep(0.5)
        count, first, last = self.sink.tally()
        query = f"""SELECT count(*) FROM messages JOIN message_parts ON message_id = id
                    WHERE push_id = {push_id} AND state = 'sent'"""
        assert (recorded := (await fetch(self.database, query))[0][0]) == count, (recorded, count)
        return first - start, count / (last - start)

    async def push_under_purchases(self):
        push = asyncio.create_task(self.push(95, self.subscribers))
        latencies = await steady_purchases(f"{self.callbacks}/mo", 200, push)
        return *await push, latencies[len(latencies) * 99 // 100]

    def megabytes(self):
        status = Path(f"/proc/{self.node.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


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


def show(what, ratios, form=".2f"):
    low, high = (format(end(ratios), form) for end in (min, max))
    print(f"{what}: {statistics.median(ratios):{form}} ({low} to {high})", flush=True)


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
    if not (shutil.which("wrk") and Path("/usr/sbin/bearerbox").exists()):
        sys.exit("This benchmark needs wrk and Kannel: apt install wrk kannel")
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
