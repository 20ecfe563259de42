"""The operator, who uses the API and asks again until some node has answered."""

import asyncio
import itertools
import random
import re
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from pathlib import Path

import httpx
from msgspec import Struct

from tests.world import edited

_CATALOGUE = Path(__file__).with_name("catalogue.toml").read_text(encoding="utf-8")
_FEW_EVENTS = ["charge.failed"]
_MANY_EVENTS = ["charge.failed", "charge.billed"]


class Order(Struct):
    """Of a push. It was committed between these two moments."""

    asked_at: datetime
    acknowledged_at: datetime | None = None


class Desk:
    def __init__(self, cluster, http, clock, settings):
        """`settings` are what `catalogue.toml` leaves out."""
        self._cluster, self._http, self._clock = cluster, http, clock
        self._settings = settings | {"webhooks.shop.events": _FEW_EVENTS}
        self._serial = itertools.count(1)
        self._editing, self._listeners = asyncio.Lock(), 0
        self.orders = {}  # by the push's text
        self.queued = 0  # messages in the outbox, at the last look
        self.holds = 0  # how often sending has been found waiting for a person

    async def set_up(self):
        path = self._cluster.piippu.folder / "catalogue.toml"
        path.write_text(edited(_CATALOGUE, self._settings), encoding="utf-8")
        await self._cluster.output_of("apply", path.name)
        token = await self._cluster.output_of("token", "create", "desk", "--role", "admin")
        self._token = token.strip()

    # Pushes

    async def push(self, word):
        """Gives the push as the API shows it."""
        text = f"{word} {next(self._serial)}"
        order = self.orders[text] = Order(self._clock.now())
        path, key = f"/channels/{word.lower()}/pushes", {"Idempotency-Key": text}
        push = await self._insist("POST", path, key, json={"text": text})
        order.acknowledged_at = self._clock.now()
        return push

    async def await_fan_out(self, push):
        while (await self._insist("GET", f"/pushes/{push['id']}"))["state"] == "scheduled":
            await asyncio.sleep(0.05)

    # The catalogue

    async def reword(self):
        """A retry must still get the answer that was decided under the old words."""
        await self._edit("keywords.weather.reply", f"Weather: forecast {next(self._serial)}.")

    @asynccontextmanager
    async def hearing_of_every_charge(self):
        """Only for a while at a time: an event costs the machine more than the message does."""
        self._listeners += 1
        await self._edit("webhooks.shop.events", _MANY_EVENTS)
        yield
        self._listeners -= 1
        await self._edit("webhooks.shop.events", _MANY_EVENTS if self._listeners else _FEW_EVENTS)

    async def _edit(self, key, value):
        async with self._editing:
            self._settings[key] = value
            source = edited(_CATALOGUE, self._settings)
            # A conflict means that a try which got no answer went through.
            while (newest := await self._insist("GET", "/catalogue"))["source"] != source:
                params = {"based_on": newest["revision"]}
                await self._insist("PUT", "/catalogue", params=params, content=source, or_409=True)

    # Keeping watch

    async def watch_forever(self):
        while True:
            status = await self._insist("GET", "/status")
            self.queued = status["queued_count"]
            if hold := status["hold"]:
                self.holds += 1
                await self._resume(datetime.fromisoformat(hold["since"]))
            await asyncio.sleep(1)

    async def _resume(self, held_since):
        """Never with `--stops-entered`: the nodes must bring every STOP back by themselves."""
        while (done := await self._cluster.command("sending", "resume")).returncode:
            assert "Not every STOP" in done.stderr, done.stderr
        for push_id in re.findall(r"\d+", done.stdout):  # those that it has left paused
            order = self.orders.get((await self._insist("GET", f"/pushes/{push_id}"))["text"])
            may_have_gone = order is not None and order.asked_at < held_since
            path = f"/pushes/{push_id}/{'cancel' if may_have_gone else 'resume'}"
            await self._insist("POST", path, or_409=True)  # it may have expired

    async def _insist(self, method, path, headers=(), *, or_409=False, **options):
        headers = {"Authorization": f"Bearer {self._token}", **dict(headers)}
        while True:
            if (node := random.choice(self._cluster.nodes)).is_up:
                with suppress(httpx.TransportError):
                    url = f"{node.url}/api/v1{path}"
                    answer = await self._http.request(method, url, headers=headers, **options)
                    if (status := answer.status_code) != 503:
                        assert answer.is_success or (or_409 and status == 409), answer.text
                        return answer.json()
            await asyncio.sleep(0.1)
