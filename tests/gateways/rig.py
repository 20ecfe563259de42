"""A free gateway of any kind, on its simulator, added to a world."""

import asyncio
import inspect
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

from engine.sandbox import rehearsal
from engine.sandbox.http import listening
from engine.sandbox.simulator import Account
from engine.settings import secret_variable
from tests.ports import free_port
from tests.world import TOKEN, A

KINDS = list(rehearsal.FREE_SIMULATORS)
LINKS = ["smpp", "ucp"]
NUMBER, PASSWORD = "37255500000", "p&<ss:w0"


def services(name, number=NUMBER):
    return {
        f"shortcodes.{number}": {"gateway": name, "billing": "free", "stop_reply": "Ended."},
        "keywords.echo": {"shortcode": number, "words": ["ECHO"], "reply": "Heard {args}"},
        "channels.news": {
            "shortcode": number,
            "words": ["NEWS"],
            "welcome": "Welcome. Send STOP to leave.",
        },
    }


class Rig:
    """For HTTP kinds, `script` answers before the simulator, and `requests` has what came."""

    @classmethod
    async def open(cls, world, kind, name="free", *, receives=True, **keys):
        rig = cls()
        rig.world, rig.kind, rig.name, rig.requests, rig.script = world, kind, name, [], []
        world.environ[secret_variable(name, "PASSWORD")] = PASSWORD
        if kind == "cellsynt":
            world.environ[secret_variable(name, "TOKEN")] = TOKEN
        rig.simulator = rehearsal.FREE_SIMULATORS[kind](Account(), world.network)
        rig._up, rig.url = await world.stack.enter_async_context(AsyncExitStack()), keys.get("url")
        if not rig.url:
            await rig.come_up()
        gateway = {"kind": kind, "url": rig.url, "login": "acme", **keys}
        await world.apply({f"gateways.{name}": gateway, **(services(name) if receives else {})})
        agreed = rehearsal.account_of(world.core, name)
        for field in Account.__struct_fields__:
            setattr(rig.simulator.account, field, getattr(agreed, field))
        return rig

    async def come_up(self):
        port = urlsplit(self.url).port if self.url else free_port()
        server = self.simulator.serving(port) if self.kind in LINKS else listening(self._http, port)
        self.url = await self._up.enter_async_context(server)

    async def go_down(self):
        await self._up.aclose()

    async def _http(self, request):
        self.requests.append(request)
        for step in self.script:
            marker, answer = step
            if marker in request.path.encode() + request.query + request.body:
                self.script.remove(step)
                return await answer(request) if callable(answer) else answer
        return await self.simulator.handle(request)

    def asked(self, marker):
        return [r for r in self.requests if marker in r.path.encode() + r.query + r.body]

    async def set(self, **keys):
        await self.world.apply({f"gateways.{self.name}.{k}": value for k, value in keys.items()})

    async def settle(self, rounds=2):
        """Long enough for every poll and probe to come due."""
        await self.world.settle()
        for _ in range(rounds):
            await self.world.wait(6)

    async def order(self, text="Hello", to=A, sender="Acme", **fields):
        fields = {"gateway": self.name, "to": to, "sender": sender, "text": text, **fields}
        return (await self.world.post("/messages", **fields))["id"]

    async def send(self, *arguments, **fields):
        """How it ended."""
        message_id = await self.order(*arguments, **fields)
        await self.settle()
        return await self.outcome(message_id)

    async def outcome(self, message_id):
        found = await self.world.get(f"/messages/{message_id}")
        return (found["state"], found["reason"]) if found["reason"] else found["state"]

    async def text(self, text, msisdn=A):
        """What the handset got in answer."""
        seen = len(self.world.phone(msisdn).received)
        self.world.clock.advance(1)
        self.simulator.text(msisdn, NUMBER, text)
        await self.settle()
        return " | ".join(self.world.phone(msisdn).received[seen:])

    async def subscribe(self, *msisdns):
        for msisdn in msisdns or [A]:
            self.simulator.text(msisdn, NUMBER, "NEWS")
        await self.settle()
        await self.world.wait(90)
        while await self.world.column("SELECT id FROM messages WHERE state = 'queued'"):
            await self.world.wait(31)

    async def push(self, text="News"):
        push_id = await self.world.push(text, channel="news")
        await self.settle()
        return push_id

    async def pauses(self):
        gateways = (await self.world.get("/status"))["gateways"]
        return next(each["pauses"] for each in gateways if each["name"] == self.name)

    async def try_now(self):
        await self.world.post(f"/gateways/{self.name}/probe")

    async def tally(self, message_ids):
        """How many of them are in each state."""
        query = "SELECT state, count(*) FROM messages WHERE id = ANY($1) GROUP BY 1"
        return dict(await self.world.rows(query, message_ids))

    async def heard(self):
        return await self.world.column("SELECT text FROM inbound_messages ORDER BY id")


class SteamRig(Rig):
    """A second Steam account with the same free services, for what every kind must do alike."""

    @classmethod
    async def open(cls, world, kind="steam", name="free", **keys):
        rig = cls()
        rig.world, rig.kind, rig.name, rig.requests, rig.script = world, kind, name, [], []
        world.environ[secret_variable(name, "PASSWORD")] = PASSWORD
        world.environ[secret_variable(name, "TOKEN")] = TOKEN
        enter = world.stack.enter_async_context
        rig.simulator = await enter(rehearsal.steam_simulator(world.network))
        rig._up, rig.url = await enter(AsyncExitStack()), None
        await rig.come_up()
        gateway = {"kind": kind, "url": rig.url, "login": "other", "free_client_id": "free", **keys}
        await world.apply({f"gateways.{name}": gateway, **services(name)})
        rehearsal.agree(rig.simulator, world.core, name)
        return rig


async def until(look):
    """Waits for a socket or a ticking node. The limit is for a hang, and measures nothing."""
    async with asyncio.timeout(30):
        while not (await found if inspect.isawaitable(found := look()) else found):
            await asyncio.sleep(0.01)
