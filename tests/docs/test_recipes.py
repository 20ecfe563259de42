"""The manual's recipes, played on the simulator as they are written.

A recipe is a section with a `toml` block, which is added to the sample catalogue. A `text` block is
all that the phones send and get, with the times to move the clock to. An `http` block has requests,
and after `=>` the lines of an answer, or some of its keys. Only the scripts' address is changed.
"""

import json
import re
import subprocess
import sys
from datetime import datetime, timedelta

import pytest

from engine.sandbox.http import Response
from engine.sandbox.network import describe
from tests.command import ROOT
from tests.docs.pages import blocks, section

pytestmark = pytest.mark.slow

PAGES = ("moving-in", "votes", "donations", "insights")
RECIPES = {
    f"{page}: {heading}": blocks(its)
    for page in PAGES
    for text in [(ROOT / "docs" / f"{page}.md").read_text()]
    for heading in re.findall(r"(?m)^## (.*)", text)
    if "```toml" in (its := section(text, heading))
}
SAMPLE = (ROOT / "docs" / "catalogue.toml").read_text()


class Reader:
    def __init__(self, world, folder):
        self.world, self.folder, self.seen = world, folder, {}

    async def toml(self, keys):
        world = self.world
        url, self.calls = await world.partner(Response(200, b"The script answers."))
        world.source = SAMPLE + keys.replace("https://scripts.example.com", url)
        await world.apply({"gateways.steam.url": world.steam_url}, strict=True)

    def happened(self):
        lines = []
        for number, handset in self.world.network.handsets.items():
            new = handset.log[self.seen.get(number, 0) :]
            self.seen[number] = len(handset.log)
            lines += [f"0{number[3:]} {describe(sms)}" for sms in new]
        lines[1:1] = [f"The script gets {c.path}?{c.query.decode()}" for c in self.calls]
        self.calls.clear()
        return lines

    async def text(self, conversation):
        world, lines = self.world, self.happened()
        for line in conversation.splitlines():
            if line.startswith("At "):
                at = datetime.fromisoformat(line[3:]).replace(
                    tzinfo=world.core.revision.calendar.zone
                )
                while (left := at - world.clock.now()) > timedelta(seconds=1):
                    assert not self.happened(), f"Something came before {line}"
                    await world.wait(min(left, timedelta(days=4)).total_seconds() - 1)
                await world.wait(1)
                lines += [line, *self.happened()]
            elif sent := re.fullmatch(r"0(\d+) -> (\d+)  (.*)", line):
                await world.text(sent[3], f"358{sent[1]}", sent[2])
                lines += self.happened()
        shown = re.escape(conversation.strip()).replace("…", r"[^&\n]*")
        assert re.fullmatch(shown, "\n".join(lines)), "\n".join(lines)

    async def http(self, requests):
        for request in re.split(r"\n(?!=>)", requests.strip()):
            first, *shown = request.split("\n=> ")
            method, path, body, file = re.fullmatch(
                r"(\w+) /api/v1(\S+)(?: (\{.*\}))?(?: > (\S+))?", first
            ).groups()
            answer = await self.world.api(method, path, json=body and json.loads(body))
            assert answer.is_success, answer.text
            if file:
                (self.folder / file).write_bytes(answer.content)
            elif shown and shown[0].startswith("{"):
                assert json.loads(shown[0]).items() <= answer.json().items()
            elif shown:
                assert answer.text.splitlines() == shown
            await self.world.settle()

    async def python(self, program):
        [draw] = await self.world.get("/keywords/quiz/rounds/1/draws")
        assert winners_by(program, self.folder)[:1] == [draw["winners"][0]["entry"]]


def winners_by(program, folder):
    return [*map(int, subprocess.check_output([sys.executable, "-c", program], cwd=folder).split())]


def test_every_part_has_its_recipes():
    assert len(RECIPES) == 8


@pytest.mark.parametrize("name", RECIPES)
async def test_a_recipe_works_as_it_is_written(world, tmp_path, name):
    reader = Reader(world, tmp_path)
    for language, content in RECIPES[name]:
        await getattr(reader, language)(content)
