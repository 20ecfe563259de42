"""A node on a database of its own, with a gateway that takes everything."""

import asyncio
import random
import re
import statistics
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import uvloop

from engine.database.embedded import EmbeddedPostgres
from engine.database.states import SENDING
from engine.database.states import UNREPORTED as AWAITING
from engine.gateways.http import tls
from tests.benchmarks.history import fetch, fill
from tests.benchmarks.load import get_each, running, steady_purchases, wrk
from tests.command import Piippu, eventually, get
from tests.ports import free_port
from tests.world import CATALOGUE, TOKEN, edited

UNREPORTED = f"""
    SELECT format('ref=%s&id=%s&msisdn=%s&status=DELIVERED&desc=NO_ERROR&dlrdt=%s000', m.reference,
                  gateway_id, s.msisdn, extract(epoch FROM now())::bigint)
    FROM messages m JOIN subscribers s ON s.id = subscriber_id
    JOIN message_parts p ON p.message_id = m.id WHERE {AWAITING} ORDER BY expires_at, m.id
"""
ENTRIES = "SELECT count(*) FROM ledger_entries WHERE id > {} AND quantity > 0 AND state = '{}'"


class Sink:
    def __init__(self, stack, delay_seconds=0):
        self.smpp_port, port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{port}"
        stack.enter_context(
            running(
                sys.executable, "-m", "tests.benchmarks.sink", self.smpp_port, port, delay_seconds
            )
        )
        eventually(self.tally)

    def tally(self, path=""):
        """How many messages it has had, and when the first and the last came."""
        return [*map(float, get(self.url + path).text.split())]


class Installation:
    def __init__(self, stack, folder, sink, subscribers, purchases=0, then="", **environ):
        """`then` is more SQL to fill it with."""
        environ |= {"PIIPPU_OUTBOUND_HOSTS": "127.0.0.1"}
        self.sink, self.folder, self.subscribers = sink, folder, subscribers
        self.database = stack.enter_context(EmbeddedPostgres(folder).running())
        self.piippu = Piippu(
            folder, PIIPPU_DATABASE_URL=self.database, PIIPPU_GATEWAY_SMPP_PASSWORD="x", **environ
        )
        self.apply()
        self.token = self.piippu.run("token", "create", "bench", "--role", "admin").strip()
        asyncio.run(fill(self.database, subscribers, purchases, then))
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

    def votes(self):
        return self._booked("mo", "votes.lua", time.time_ns(), "pending")

    def reports(self):
        rows = asyncio.run(fetch(self.database, UNREPORTED))
        (file := self.folder / "reports").write_text("".join(f"{row[0]}\n" for row in rows))
        return self._booked("dlr", "reports.lua", file, "billed")

    def report_all(self, failing_every=None):
        """Sends a report on every message that awaits one, and gives the seconds that it took."""
        queries = [row[0] for row in asyncio.run(fetch(self.database, UNREPORTED))]
        if failing_every:
            for at in random.sample(range(len(queries)), len(queries) // failing_every):
                queries[at] = queries[at].replace("status=DELIVERED", "status=DELIVERY_FAILED")
        seconds = uvloop.run(get_each(f"{self.callbacks}/dlr", queries))
        assert (
            self.value(f"SELECT count(*) FROM messages WHERE {AWAITING} AND price_cents > 0") == 0
        )
        return seconds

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
                    await asyncio.sleep(0.1)
            if most < self.subscribers:
                await http.post(f"{self.node.url}/api/v1/pushes/{push_id}/pause")
        while (await fetch(self.database, f"SELECT count(*) FROM messages WHERE {SENDING}"))[0][0]:
            await asyncio.sleep(0.1)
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


@contextmanager
def signed_in(piippu, node):
    """Yields a client that is an admin, for the console and for reading the API."""
    login = {"name": "bench", "password": "a long password"}
    piippu.attempt("user", "create", login["name"], typed=login["password"])
    with httpx.Client(base_url=node.url, trust_env=False, timeout=60) as http:
        http.post("/console/sign-in", data=csrf(http, "/console/sign-in") | login)
        yield http


def csrf(http, path):
    return {"csrf": re.search(r'name="csrf"\s+value="(\w+)"', http.get(path).text)[1]}


def show(what, ratios, form=".2f"):
    low, high = (format(end(ratios), form) for end in (min, max))
    print(f"{what}: {statistics.median(ratios):{form}} ({low} to {high})", flush=True)
