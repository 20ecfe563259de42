"""Guessing, the second factor, and the user's own language."""

import asyncio
import re

import pyotp
import pytest
from argon2 import PasswordHasher
from structlog.testing import capture_logs

from engine.errors import Refusal, Throttled
from engine.staff import attempts, two_factor, users
from tests.console.people import PASSWORD, Person
from tests.support.test_privacy import tables_with


@pytest.fixture(autouse=True)
def quick_hashes(monkeypatch):
    monkeypatch.setattr(users, "_hasher", PasswordHasher(1, 8, 1))
    monkeypatch.setattr(users, "_decoy", lambda: users._hasher.hash("decoy"))


async def tried(world, address, password="wrong", name="me", browser=""):
    try:
        await users.sign_in(world.core, name, password, address, browser)
    except Refusal as refusal:
        return "throttled" if isinstance(refusal, Throttled) else "refused"
    return "in"


def code_now(world, secret):
    return pyotp.TOTP(secret).at(world.clock.now())


async def enrol(world, person):
    """Gives the app's secret and the recovery codes."""
    shown = re.search(r"<code>([A-Z2-7 ]{39})<", (await person.get("/account/two-factor")).text)
    secret = shown[1].replace(" ", "")
    done = await person.post("/account/two-factor", password=PASSWORD, code=code_now(world, secret))
    world.clock.advance(30)
    return secret, re.findall(r"<code>([a-z2-7-]{19})<", done.text)


async def half_way(world, name):
    person = await Person.arrive(world)
    answer = await person.post("/sign-in", name=name, password=PASSWORD)
    assert answer.headers["Location"] == "/console/sign-in/code"
    return person


async def audited(world, action):
    return await world.column("SELECT subject FROM audit_log WHERE action = $1", action)


@pytest.mark.parametrize("address", ["192.0.2.1", "2001:db8::{n}"])
async def test_one_address_cannot_keep_a_user_out(world, address):
    await users.create(world.core, users.NewUser("me", "admin", PASSWORD))
    for _ in range(3):
        guesses = [await tried(world, address.format(n=n)) for n in range(20)]
        assert guesses.count("refused") <= 5
        assert await tried(world, "198.51.100.1", PASSWORD) == "in"
        world.clock.advance(8 * 60)


async def test_guessing_from_many_addresses_is_slow_and_spares_a_known_browser(world):
    person = await Person.signed_in(world, "admin", "me")
    others_mark = (await Person.signed_in(world, "support")).http.cookies["piippu_browser"]
    guesses = await asyncio.gather(*(tried(world, f"192.0.2.{n}") for n in range(40)))
    assert guesses.count("refused") == attempts.FOR_A_NAME
    for mark in ("", "ä_", others_mark):
        assert await tried(world, "198.51.100.1", PASSWORD, browser=mark) == "throttled"
    await person.get("/sign-in")
    assert (await person.post("/sign-in", name="me", password=PASSWORD)).status_code == 303
    await users.change(world.core, "me", users.Change(password=PASSWORD))
    assert await tried(world, "198.51.100.1", PASSWORD) == "in"


async def test_failures_are_logged_within_a_bound_and_without_what_was_typed(world, monkeypatch):
    monkeypatch.setattr(attempts, "AUDIT_LINES", 8)
    await users.create(world.core, users.NewUser("me", "admin", PASSWORD))
    with capture_logs() as log:
        await tried(world, "192.0.2.1", name=PASSWORD)
        for address in ["192.0.2.1"] * 9 + ["192.0.2.2"] * 5:
            await tried(world, address)
    assert (await audited(world, "sign-in failed"))[:2] == [
        "?, from 192.0.2.1",
        "me, from 192.0.2.1",
    ]
    assert await audited(world, "sign-in throttled") == ["me, from 192.0.2.1"]
    assert len(await world.rows("SELECT FROM audit_log WHERE action LIKE 'sign-in %'")) == 9
    assert [each["event"] for each in log].count("sign_in_failed") == 11
    assert (PASSWORD in str(log), await tables_with(world, PASSWORD)) == (False, set())


async def test_a_second_factor_is_asked_for_and_no_code_counts_twice(world):
    owner = await Person.signed_in(world, "support")
    elsewhere = await Person.arrive(world)
    await elsewhere.post("/sign-in", name="support", password=PASSWORD)
    secret, codes = await enrol(world, owner)
    assert [(await each.get("/account")).status_code for each in (owner, elsewhere)] == [200, 303]
    assert (len(set(codes)), await tables_with(world, codes[0].replace("-", ""))) == (10, set())
    for code in (code_now(world, secret), codes[0].upper()):
        pair = [await half_way(world, "support") for _ in range(2)]
        assert (await pair[0].http.get("/api/v1/pushes")).status_code == 401
        answers = await asyncio.gather(*(each.post("/sign-in/code", code=code) for each in pair))
        assert sorted(each.status_code for each in answers) == [303, 422]
    assert (await world.get("/users"))[0]["recovery_codes_left"] == 9

    late = await half_way(world, "support")
    world.clock.advance(601)
    assert "took too long" in (await late.post("/sign-in/code", code=codes[1])).text

    proof = {"password": PASSWORD, "code": codes[1]}
    assert (await owner.post("/account/recovery-codes", **proof)).status_code == 200
    proof["code"] = codes[2]
    assert (await owner.post("/account/two-factor/off", **proof)).status_code == 422
    proof["code"] = code_now(world, secret)
    assert (await owner.post("/account/two-factor/off", **proof)).status_code == 303
    assert (await enrol(world, owner))[0] != secret


async def test_giving_the_password_again_buys_no_more_guesses_at_the_code(world):
    secret, _ = await enrol(world, await Person.signed_in(world, "support"))
    statuses = []
    for code in ("", "１２３４５６", "0" * 5000, "\0", "-", code_now(world, secret)):
        person = await half_way(world, "support")
        statuses.append((await person.post("/sign-in/code", code=code)).status_code)
    assert statuses == [422] * 5 + [429]
    assert len(await audited(world, "sign-in code failed")) == 5


async def test_once_it_is_required_nothing_else_opens_before_it_is_set_up(world):
    admin, person = (
        await Person.signed_in(world, "admin"),
        await Person.signed_in(world, "operator"),
    )
    await admin.confirm("/sign-in-policy", required="true")
    assert await world.get("/sign-in-policy") == {"require_two_factor": True}
    order = {"channel": "horoscope", "text": "Typed before", "key": "k"}
    for answer in (await person.get("/pushes"), await person.post("/pushes/new", **order)):
        assert answer.headers["Location"] == "/console/account/two-factor"
    assert (await person.http.get("/api/v1/pushes")).status_code == 403
    await enrol(world, person)
    assert "Typed before" in (await person.get("/pushes/new")).text
    assert (await world.get("/pushes"))["items"] == []

    await enrol(world, admin)
    await admin.confirm("/users/operator", reset="1")
    assert (await person.get("/pushes")).headers["Location"] == "/console/sign-in"
    assert await tried(world, "192.0.2.1", PASSWORD, "operator") == "in"


async def test_the_api_sets_up_and_resets_a_second_factor(world):
    await world.post("/users", name="me", role="finance", password=PASSWORD)
    secret = (await world.post("/users/me/two-factor/offer"))["secret"]
    code = code_now(world, secret)
    tries = [("short", code), (secret, "000000"), (secret, code), (secret, code)]
    assert [
        (await world.api("PUT", "/users/me/two-factor", json={"secret": s, "code": c})).status_code
        for s, c in tries
    ] == [422, 422, 200, 409]
    user = await users.credentials(world.core, "me")
    with pytest.raises(Refusal, match="used already"):
        await two_factor.finish_sign_in(world.core, user, code, "192.0.2.1", "")
    assert len((await world.post("/users/me/recovery-codes"))["recovery_codes"]) == 10
    assert await tried(world, "192.0.2.1", PASSWORD) == "refused"
    await world.api("DELETE", "/users/me/two-factor")
    assert await tried(world, "192.0.2.1", PASSWORD) == "in"


async def test_a_users_own_language_comes_before_the_sign_in_pages_and_the_browsers(world):
    person = await Person.signed_in(world, "support")

    async def spoken(path="/account"):
        return re.search(r'<html lang="(\w+)"', (await person.get(path)).text)[1]

    await person.get("/sign-in?language=fi")
    assert (await spoken("/sign-in"), await spoken()) == ("fi", "fi")
    for change in ({"language": "en"}, {"role": "finance"}):
        await world.api("PATCH", "/users/support", json=change)
        assert await spoken() == "en"
    assert (await person.post("/account/language", language="sv")).status_code == 422
    await person.post("/account/language", language="")
    assert (await spoken(), (await world.get("/users"))[0]["language"]) == ("en", None)
    person.http.headers["Accept-Language"] = "fi"
    assert await spoken() == "fi"


async def test_removing_a_user_a_sign_in_or_a_token_asks_first(world):
    await Person.signed_in(world, "support", "a b@c")
    admin = await Person.signed_in(world, "admin")
    for path, form, table in (
        ("/users", {"sign_in": "1"}, "sign_ins"),
        ("/users/a b@c", {"remove": "1", "password": PASSWORD}, "users"),
        ("/tokens", {"revoke": "tests"}, "api_tokens WHERE revoked_at IS NULL"),
    ):
        before = len(await world.rows(f"SELECT FROM {table}"))
        asked = await admin.post(path, **form)
        assert ("No, go back" in asked.text, PASSWORD in asked.text) == (True, False)
        assert len(await world.rows(f"SELECT FROM {table}")) == before
        assert (await admin.confirm(path, **form)).status_code == 303
        assert len(await world.rows(f"SELECT FROM {table}")) == before - 1
    assert "only admin" in (await admin.post("/users/admin", remove="1")).text


async def test_a_double_click_signs_in_once_and_a_later_resend_anew(world):
    person = await Person.signed_in(world, "support")
    form = {"name": "support", "password": PASSWORD, "form_key": "k", "csrf": person.first_csrf}
    answers = list(await asyncio.gather(*(person.post("/sign-in", **form) for _ in range(2))))
    world.clock.advance(61)
    answers.append(await person.post("/sign-in", **form))
    first, twin, later = (each.cookies["piippu_sign_in"] for each in answers)
    assert first == twin != later
