"""A node on a real socket and a real database, a simulated Steam, and a clock that we move."""

import itertools
import tempfile
import tomllib
from contextlib import AsyncExitStack
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import parse_qs, urlencode

import httpx
import tomlkit

from engine.clock import ManualClock
from engine.gateways.http import tls
from engine.node import Node
from engine.operations.verify import verify
from engine.sandbox import rehearsal
from engine.sandbox.http import listening
from engine.sandbox.network import Network
from engine.server import server
from engine.services import revisions
from engine.settings import Settings
from engine.staff import access
from tests.ports import free_port

CATALOGUE = (Path(__file__).parent / "data" / "catalogue.toml").read_text(encoding="utf-8")
TOKEN, PASSWORD = "a-token-for-the-tests", "s3cret pässword"
SECRETS = {"PIIPPU_GATEWAY_STEAM_TOKEN": TOKEN, "PIIPPU_GATEWAY_STEAM_PASSWORD": PASSWORD}
START = datetime(2026, 12, 17, 10, 0, tzinfo=UTC)
A, B, C = "358401111111", "358402222222", "358403333333"
NO_CREDIT, CLOSED, NEVER_REPORTS, REFUSED, SWITCHED_OFF = (f"35840999000{n}" for n in range(1, 6))


def numbers(count):
    return [f"35845{n:07}" for n in range(count)]


def milliseconds(moment):
    return int(moment.timestamp() * 1000)


def edited(source, changes):
    """`changes` maps a dotted key to its new value; None removes it."""
    document = tomllib.loads(source)
    for path, value in changes.items():
        *tables, key = path.split(".")
        table = document
        for name in tables:
            table = table.setdefault(name, {})
        if value is None:
            del table[key]
        else:
            table[key] = deepcopy(value)
    return tomlkit.dumps(document)


class World:
    phones = None

    @classmethod
    async def open(cls, stack, database_url):
        world = cls()
        world.stack, world.database_url, world.clock = stack, database_url, ManualClock(START)
        world.port = free_port()
        world.url = f"http://127.0.0.1:{world.port}"
        world.spool_dir = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "spool"
        world.environ = {
            "PIIPPU_SPOOL_DIR": str(world.spool_dir),
            "PIIPPU_DATA_DIR": str(world.spool_dir.parent),
            **SECRETS,
            "PIIPPU_OUTBOUND_HOSTS": "127.0.0.1",
            "PIIPPU_PUBLIC_URL": world.url,
        }
        world.network = Network(world.clock, seed=1)
        world.steam = await stack.enter_async_context(rehearsal.steam_simulator(world.network))
        world.requests, world.script, world.expects_breach = [], [], False
        world.steam_url = await stack.enter_async_context(listening(world._as_steam))
        world._running = await stack.enter_async_context(AsyncExitStack())
        await world.restart()
        world._ids = itertools.count(1)
        world.source = CATALOGUE
        await world.apply({"gateways.steam.url": world.steam_url})
        world.token = await access.create_token(world.core, "tests", access.Role.ADMIN)
        return world

    async def restart(self):
        await self._running.aclose()
        enter = self._running.enter_async_context
        self.node = await enter(self.another_node())
        self.core = self.node.core
        await enter(server.serving(self.node, "127.0.0.1", self.port, self.phones))
        self.http = await enter(
            httpx.AsyncClient(base_url=self.url, trust_env=False, verify=tls(), timeout=30)
        )

    def another_node(self, ticking=False):
        return Node.running(self.database_url, Settings(self.environ), self.clock, ticking=ticking)

    async def _as_steam(self, request):
        """The script's entries answer first: a response, or a function of the request."""
        self.requests.append(request)
        step = self.script.pop(0) if self.script else self.steam.handle
        return await step(request) if callable(step) else step

    @property
    def sends(self):
        return [
            parse_qs(request.body.decode(), keep_blank_values=True) for request in self.requests
        ]

    async def partner(self, answer):
        """A server of the operator's: its URL, and the list that its requests go into."""
        requests = []

        async def handle(request):
            requests.append(request)
            return await answer(request) if callable(answer) else answer

        return await self.stack.enter_async_context(listening(handle)), requests

    async def until(self, moment):
        """An earlier time works too, while nothing has happened yet."""
        await self.wait((datetime.fromisoformat(moment) - self.clock.now()).total_seconds())

    async def apply(self, changes, *, agree=True, **options):
        source = edited(self.source, changes)
        draft = revisions.check(source.encode(), self.core.settings)
        applied = await revisions.apply(self.core, draft, **options)
        self.source = source
        if agree:
            rehearsal.agree(self.steam, self.core, "steam")
        return applied

    # Callbacks made by hand

    async def mo(self, text, msisdn=A, to="16233", **fields):
        usual = {"op": "FISRA", "dlrid": f"id-{next(self._ids)}", "parts": 1}
        usual |= {"msisdn": msisdn, "to": to, "msg": text, "scts": milliseconds(self.clock.now())}
        given = {name: value for name, value in (usual | fields).items() if value is not None}
        return await self.callback("mo", urlencode(given, encoding="cp1252"))

    async def callback(self, kind, query, gateway="steam"):
        return await self.http.get(f"/gateways/{gateway}/{TOKEN}/{kind}?{query}")

    async def report(self, url, status="DELIVERED", msisdn=A, **fields):
        """`url` may be the answer that names it."""
        url = url.headers["X-Pipe-DLRURL"] if isinstance(url, httpx.Response) else url
        given = {"msisdn": msisdn, "status": status, **fields}
        query = urlencode({name: value for name, value in given.items() if value is not None})
        answer = await self.http.get(f"{url}{'&' if '?' in url else '?'}{query}")
        assert answer.status_code == 200

    # Through the simulator

    async def text(self, text, msisdn=A, to="16233"):
        """What the handset got in answer."""
        seen = len(self.phone(msisdn).received)
        self.clock.advance(0.01)
        self.steam.text(msisdn, to, text)
        await self.network.run_due()
        return " | ".join(self.phone(msisdn).received[seen:])

    def phone(self, msisdn=A):
        return self.network.handsets[msisdn]

    async def subscribe(self, *msisdns, word="HORO"):
        for msisdn in msisdns or [A]:
            await self.text(word, msisdn)
        await self.wait(90)

    async def settle(self):
        await self.node.catch_up()
        while await self.network.run_due():
            await self.node.catch_up()

    async def wait(self, seconds):
        """The node was up all the while."""
        self.clock.advance(seconds)
        await self.rows("UPDATE presence SET seen_at = seen_at + $1", timedelta(seconds=seconds))
        await self.settle()

    # The API

    async def api(self, method, path, token=None, headers=(), **options):
        headers = {"Authorization": f"Bearer {token or self.token}", **dict(headers)}
        return await self.http.request(method, f"/api/v1{path}", headers=headers, **options)

    async def get(self, path, **params):
        answer = await self.api("GET", path, params=params)
        assert answer.status_code == 200, answer.text
        return answer.json()

    async def post(self, path, **body):
        answer = await self.api("POST", path, json=body)
        assert answer.is_success, answer.text
        return answer.json() if answer.content else None

    async def order(self, text="Today's stars", channel="horoscope", **fields):
        return (await self.post(f"/channels/{channel}/pushes", text=text, **fields))["id"]

    async def push(self, text="Today's stars", **fields):
        self.clock.advance(0.01)
        push_id = await self.order(text, **fields)
        await self.settle()
        return push_id

    async def states(self, push_id):
        return (await self.get(f"/pushes/{push_id}"))["messages"]

    async def subscription(self, msisdn=A, channel="horoscope"):
        found = (await self.get(f"/subscribers/{msisdn}"))["subscriptions"]
        return next((each for each in found if each["channel"] == channel), None)

    async def state(self, msisdn=A, channel="horoscope"):
        return (await self.subscription(msisdn, channel) or {}).get("state")

    async def totals(self, first="2000-01-01", last="2099-12-31"):
        """Only those that are not zero."""
        report = await self.get("/reports/billing", **{"from": first, "to": last})
        return {name: value for name, value in report["totals"].items() if value}

    async def money(self):
        totals = await self.totals()
        wanted = ("gross", "pending", "failed", "expired", "refunded")
        return {name: totals[f"{name}_cents"] for name in wanted if f"{name}_cents" in totals}

    # The database

    async def rows(self, query, *arguments):
        async with self.core.database.connection() as sql:
            return [tuple(row) for row in await sql.fetch(query, *arguments)]

    async def column(self, query, *arguments):
        return [row[0] for row in await self.rows(query, *arguments)]

    async def flags(self):
        return await self.column("SELECT kind FROM flags WHERE resolved_at IS NULL ORDER BY kind")

    async def check_promises(self):
        if not self.expects_breach:
            breaches = (await verify(self.core)).breaches
            assert breaches == [], breaches
            assert self.network.violations == [], self.network.violations
