"""The operator, who uses the API and asks again until some node has answered."""

import asyncio
import itertools
import random
from contextlib import suppress
from pathlib import Path

import httpx

from tests.world import edited

_CATALOGUE = Path(__file__).with_name("catalogue.toml").read_text(encoding="utf-8")


class Desk:
    def __init__(self, cluster, http, clock, settings):
        self._nodes, self._http, self._clock = cluster.nodes, http, clock
        self._source = edited(_CATALOGUE, settings)
        self._serial = itertools.count(1)
        self.orders = {}
        piippu = cluster.piippu
        (piippu.folder / "catalogue.toml").write_text(self._source, encoding="utf-8")
        piippu.run("apply", "catalogue.toml")
        self._token = piippu.run("token", "create", "desk", "--role", "admin").strip()

    async def push(self, word):
        text, asked_at = f"{word} {next(self._serial)}", self._clock.now()
        path, key = f"/channels/{word.lower()}/pushes", {"Idempotency-Key": text}
        await self._insist("POST", path, key, json={"text": text})
        self.orders[text] = asked_at

    async def reword(self):
        """A retry must still get the answer that was decided under the old words."""
        changes = {"keywords.weather.reply": f"Weather: forecast {next(self._serial)}."}
        source, newest = edited(self._source, changes), await self._insist("GET", "/catalogue")
        while newest["source"] != source:  # a 409 means that a try with no answer went through
            params = {"based_on": newest["revision"]}
            await self._insist("PUT", "/catalogue", params=params, content=source)
            newest = await self._insist("GET", "/catalogue")

    async def _insist(self, method, path, headers=(), **options):
        headers = {"Authorization": f"Bearer {self._token}", **dict(headers)}
        while True:
            if (node := random.choice(self._nodes)).is_up:
                with suppress(httpx.TransportError):
                    url = f"{node.url}/api/v1{path}"
                    answer = await self._http.request(method, url, headers=headers, **options)
                    if answer.status_code != 503:
                        assert answer.is_success or (method, answer.status_code) == ("PUT", 409), (
                            answer.text
                        )
                        return answer.json()
            await asyncio.sleep(0.1)
