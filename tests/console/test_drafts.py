"""A sign-in that has ended keeps the page, and what was typed on it."""

import pytest

from engine.console import way_back
from tests.console.people import PASSWORD, Person
from tests.console.test_signing_in import code_now, enrol, quick_hashes  # noqa: F401
from tests.support.test_privacy import tables_with

ORDER = {"channel": "horoscope", "text": "Half <written>", "key": "k"}
SHOWN = "Half &lt;written&gt;"


async def sign_in_again(person, name="operator", **more):
    """Gives the page that it leads to."""
    await person.get("/sign-in")
    answer = await person.post("/sign-in", name=name, password=PASSWORD, **more)
    return answer.headers["Location"].removeprefix("/console")


@pytest.mark.parametrize("ending", ["expired", "revoked", "cookies cleared"])
async def test_the_draft_is_shown_again_and_is_not_sent(world, ending):
    person = await Person.signed_in(world, "operator")
    if ending == "expired":
        world.clock.advance(12 * 3600)
    elif ending == "revoked":
        await world.api("DELETE", "/sign-ins/1")
    else:
        person.http.cookies.clear()
    assert (await person.post("/pushes/new", **ORDER)).headers["Location"] == "/console/sign-in"
    assert await tables_with(world, "written") == set()
    shown = await person.get(await sign_in_again(person))
    assert (SHOWN in shown.text, "nothing was done" in shown.text) == (True, True)
    assert await world.rows("SELECT FROM pushes") == []
    assert SHOWN not in (await person.get("/pushes/new")).text


async def test_a_draft_from_htmx_outlasts_the_second_factor(world):
    person = await Person.signed_in(world, "operator")
    secret, _ = await enrol(world, person)
    world.clock.advance(12 * 3600)
    answer = await person.http.post(
        "/console/pushes/preview",
        data=ORDER | {"csrf": person.csrf},
        headers={"HX-Request": "true", "HX-Current-URL": f"{world.url}/console/pushes/new?a=b"},
    )
    assert answer.headers["HX-Redirect"] == "/console/sign-in"
    await person.get(await sign_in_again(person))
    answer = await person.post("/sign-in/code", code=code_now(world, secret))
    assert answer.headers["Location"] == "/console/pushes/new?a=b"
    assert SHOWN in (await person.get("/pushes/new?a=b")).text


async def test_a_form_from_before_a_sign_in_in_another_tab_is_kept_too(world):
    person = await Person.signed_in(world, "operator")
    old = person.csrf
    await sign_in_again(person)
    answer = await person.post("/pushes/new", **ORDER, csrf=old)
    assert SHOWN in (await person.http.get(answer.headers["Location"])).text
    assert await world.rows("SELECT FROM pushes") == []


async def test_a_draft_has_no_password_and_is_only_for_its_author(world):
    await Person.signed_in(world, "admin", "other")
    person = await Person.signed_in(world, "admin")
    world.clock.advance(12 * 3600)
    form = {"name": "newcomer", "role": "finance", "password": "typed and secret"}
    await person.post("/users", **form, csrf="0a_2_0a")  # as another site could send it
    assert await world.rows("SELECT FROM drafts") == []
    await person.post("/users", **form)
    assert "newcomer" not in (await person.get(await sign_in_again(person, "other"))).text
    await sign_in_again(person, "admin")
    shown = (await person.get("/users")).text
    assert ("newcomer" in shown, "typed and secret" in shown) == (True, False)


async def test_a_form_that_has_acted_is_not_offered_again(world):
    person = await Person.signed_in(world, "admin")
    for _ in range(2):
        await person.post("/tokens", name="shop", role="support", form_key="k")
        world.clock.advance(12 * 3600)
    assert "nothing was done" not in (await person.get(await sign_in_again(person, "admin"))).text


async def test_signing_in_leads_back_to_the_page_and_never_to_another_site(world):
    person = await Person.signed_in(world, "operator")
    world.clock.advance(12 * 3600)
    await person.get("/subscribers/%2B358 40?q=ä&news=done")
    assert await sign_in_again(person) == "/subscribers/%2B358%2040?q=%C3%A4"
    assert await sign_in_again(person) == ""
    assert await sign_in_again(person, next="https://example.com/console/pushes") == "/pushes"
    for address in (
        *("//example.com", "/\\example.com", "javascript:alert(1)", "/console/../api/v1/users"),
        *("/console/subscribers/..", "/console/subscribers/%2e%2e", "/console/sign-out", "//["),
        *("/console/sign-in", "/console@example.com", f"/console/pushes?{'x' * 5000}"),
    ):
        assert way_back.page_at(address) is None, address
    assert way_back.page_at("/console/subscribers/a%0D%0Ab") == "/console/subscribers/a%0D%0Ab"
