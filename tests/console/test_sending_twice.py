"""A form that is sent twice acts once."""

import asyncio
import re
from datetime import UTC, datetime

import pytest

from engine.console import visit
from engine.console.once import once
from engine.errors import Conflict, Unavailable
from engine.server.app import framework
from tests.chaos.real import real_node
from tests.console.people import Person
from tests.console.test_templates import TEMPLATES
from tests.support.test_privacy import tables_with


async def test_every_action_acts_once_and_gives_the_repeats_its_answer(world, monkeypatch):
    person, acts = await Person.signed_in(world, "admin"), []

    async def act(visited):
        acts.append(visited.here)
        await asyncio.sleep(0.005)
        return visit.go(f"/{len(acts)}")

    async def sweep(path, action):
        monkeypatch.setattr(action, "view", act)
        address = re.sub(r"\{[^}]*\}", "1", path)
        is_open = served[visit.PREFIX + path].opt.get("open")
        form = {"form_key": "k", "csrf": person.first_csrf if is_open else person.csrf}
        answers = await asyncio.gather(*(person.post(address, **form) for _ in range(2)))
        answers.append(await person.post(address, **form))
        assert len({each.headers["Location"] for each in answers}) == 1, path
        assert acts.count(visit.PREFIX + address) == 1, path

    served = {
        route.path: route.route_handler_map["POST"][0]
        for route in framework(world.node, phones=object()).routes
        if "POST" in route.methods and route.path.startswith(visit.PREFIX)
    }
    assert served.keys() == {visit.PREFIX + path for path in visit.ACTIONS}
    world.phones = object()
    await world.restart()
    changing = {path: each for path, each in visit.ACTIONS.items() if not each.is_repeatable}
    await asyncio.gather(*(sweep(path, action) for path, action in changing.items()))
    assert len(acts) > 20


def test_no_template_makes_a_csrf_field_without_a_key():
    assert [
        path.name for path in TEMPLATES.rglob("*.html") if "visit.csrf" in path.read_text("utf-8")
    ] == ["_forms.html"]


async def test_a_double_click_shows_the_one_new_token_which_is_not_stored(world):
    person, form = await Person.signed_in(world, "admin"), {"name": "shop", "role": "support"}
    answers = await asyncio.gather(*(person.post("/tokens", **form, form_key="k") for _ in "12"))
    [secret] = {re.search(r"piippu_[\w-]{40,}", each.text)[0] for each in answers}
    assert await tables_with(world, secret) == set()
    assert (await person.post("/tokens", **form)).status_code == 409  # no key, so it is tried


async def test_a_form_that_was_refused_or_is_filled_in_anew_is_carried_out(world):
    person = await Person.signed_in(world, "admin")

    async def make(name):
        return (await person.post("/tokens", name=name, role="support", form_key="k")).status_code

    assert [await make(name) for name in ("tests", "one", "two")] == [409, 200, 200]
    await world.api("DELETE", "/tokens/tests")
    assert await make("tests") == 200
    assert len(await world.rows("SELECT FROM api_tokens WHERE revoked_at IS NULL")) == 3


async def test_another_node_waits_for_the_first_though_its_visitor_has_hung_up(world):
    has_begun, may_end, acts = asyncio.Event(), asyncio.Event(), []

    async def act():
        has_begun.set()
        await may_end.wait()
        acts.append(answer := visit.go("/there"))
        answer.set_cookie("a", "b", httponly=True)
        return answer

    async with world.another_node() as other:
        first = asyncio.create_task(once(world.core, b"form", act))
        await has_begun.wait()
        first.cancel()
        second = asyncio.create_task(once(other.core, b"form", act))
        may_end.set()
        answer = await second
    assert [(each.headers, each.cookies) for each in acts] == [(answer.headers, answer.cookies)]


@pytest.mark.slow
async def test_two_processes_know_a_form_as_the_same(world, tmp_path, monkeypatch):
    """Each process goes through a set of names in an order of its own."""
    await world.until(datetime.now(UTC).isoformat())  # a process is on the real clock
    person, answers = await Person.signed_in(world, "admin"), []
    form = {"csrf": person.csrf, "name": "shop", "role": "support", "form_key": "k"}
    for seed in "12":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        async with real_node(world, tmp_path) as node:
            answers.append(await person.http.post(f"{node.url}/console/tokens", data=form))
    assert [each.status_code for each in answers] == [200, 200]
    assert answers[0].text == answers[1].text


async def test_a_form_that_broke_off_is_not_repeated(world):
    async def act():
        raise Unavailable("The commit was not answered.")

    with pytest.raises(Unavailable):
        await once(world.core, b"form", act)
    with pytest.raises(Conflict, match="whether it took effect"):
        await once(world.core, b"form", act)
