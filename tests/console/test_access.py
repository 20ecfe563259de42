import re

import pytest
from litestar import get

from engine.console import visit
from engine.server.app import framework
from engine.staff import access, users
from tests.console.people import PASSWORD, Person
from tests.world import TOKEN, A

OPERATOR, FINANCE, SUPPORT = {"operator"}, {"finance"}, {"support"}
ANYONE, OPEN = OPERATOR | FINANCE | SUPPORT, None

# Who besides an admin may use a route, written apart from the routes. The first match holds.
RULES = [
    (r"\w+ /(console/welcome|api/v1/first-admin)", OPEN),
    (r"\w+ /(console|api/v1)/phone(/.*)?", ANYONE),
    (r".*/checks(/1)?", OPERATOR | FINANCE),
    (r".*/sending/(pause|resume)", OPERATOR),
    (r".*/(settings|setup|gateways/1/secrets|console/catalogue/gateways(/edit)?)", set()),
    (r"\w+ /console/sign-in/code", OPEN),
    (r"\w+ /console/account/.*", ANYONE),
    (r".*/(sign-in-policy|users/1/(two-factor.*|recovery-codes))", set()),
    (r"\w+ /(|healthz|readyz|api/v1/(docs|openapi.json)|console/(sign-in|static.*))", OPEN),
    (r"\w+ /console(|/account|/sign-out|/try|/phone)|GET /metrics", ANYONE),
    (r"POST /api/v1/(trials|measurements)", ANYONE),
    (r"GET /.*/(subscribers(/1(/statement)?)?|pushes(/1)?|messages/1|calendar|status)", ANYONE),
    (r"GET /api/v1/(keywords|channels|schedules|pools|keywords/1/votes)", ANYONE),
    (r"GET /(api/v1|console)/(keywords|channels)/1", ANYONE),
    (r"GET .*/channels/1/insights(/1)?", OPERATOR | FINANCE),
    (r"GET .*/keywords/1/(results|screen|rounds.*)", ANYONE),
    (r"POST .*/keywords/1/(open|close|switch|freeze|draw|rounds.*)", OPERATOR),
    (r"POST .*/skip", OPERATOR | SUPPORT),
    (r"GET .*/(inbox|messages|search)", ANYONE),
    (r"POST .*/inbox.*", OPERATOR | SUPPORT),
    (r"GET .*/(charges/1|evidence|conversation|refund-requests(/1|/new)?)", ANYONE),
    (r"POST .*/refund-requests(/new)?", ANYONE),
    (r"POST .*/refund-requests/1/(approve|decline)", FINANCE),
    (r"GET /(api/v1/(overview|reports/billing)|console/finance)", OPERATOR | FINANCE),
    (r"GET .*/running-imports", OPERATOR | FINANCE),
    (r".*/subscribers/1/(block|unsubscribe|subscriptions)", OPERATOR | SUPPORT),
    (r".*/(finance|reports|ledger|months|charges|statements|subscribers/1)(/.*)?", FINANCE),
    (r".*/payments(/owed)?", FINANCE),
    (r".*/(replay|deliveries)", set()),
    (r".*/(catalogue|revisions|pushes|messages|imports|pools|schedules|flags)(/.*)?", OPERATOR),
    (r"POST .*/(probe|dismiss)", OPERATOR),
    (r".*/gateways(/[^/]+)?/(check|unread|replay)", set()),
    (r".*/(users|tokens|sign-ins|audit|gateways|signing-secret)(/1)?", set()),
]


@pytest.mark.slow
async def test_every_route_with_every_role_and_with_none(world):
    routes = {
        (method, re.sub(r"\{[^}]*\}", "1", route.path_format.replace("{section}", "keywords")))
        for route in framework(world.node).routes
        for method in route.methods
        if method not in ("OPTIONS", "HEAD")
    }
    assert len(routes) > 100
    await Person.signed_in(world, "support", "spare")  # the sign-in that the sweep revokes
    for role in (*access.Role, None):
        person = await (Person.signed_in(world, role) if role else Person.arrive(world))
        token = await access.create_token(world.core, role, role) if role else "none"
        for method, path in sorted(
            routes, key=lambda route: (route[1].endswith("sign-out"), route)
        ):
            allowed = next(roles for rule, roles in RULES if re.fullmatch(rule, f"{method} {path}"))
            if path.startswith("/console"):
                csrf = person.first_csrf if allowed is OPEN else person.csrf
                answer = await person.http.request(method, path, data={"csrf": csrf})
            else:
                answer = await world.http.request(
                    method, path, headers={"Authorization": f"Bearer {token}"}
                )
            is_sent_away = (
                answer.headers.get("Location") == "/console/sign-in" and "sign-out" not in path
            )
            is_refused = answer.status_code in (401, 403) or is_sent_away
            if role is None and "sign-out" in path:
                is_refused = "set-cookie" not in answer.headers
            may = allowed is OPEN or role == "admin" or role in allowed
            assert (is_refused, answer.status_code < 500) == (not may, True), (role, method, path)


async def test_a_route_that_names_no_roles_is_closed_to_all(world, monkeypatch):
    @get("/forgotten")
    async def forgotten() -> str:
        return "secret"

    monkeypatch.setattr(visit, "ROUTES", [(forgotten, forgotten)])
    await world.restart()
    answer = await world.http.get("/forgotten", headers={"Authorization": f"Bearer {world.token}"})
    assert answer.status_code == 403


async def test_an_operator_cannot_change_a_gateway_by_any_route(world):
    token = await access.create_token(world.core, "op", "operator")
    await world.apply({"gateways.steam.login": "new"})
    for method, path, options in [
        ("PUT", "/catalogue", {"content": world.source.replace('"new"', '"x"')}),
        (
            "PUT",
            "/catalogue/gateways/steam",
            {"json": {"kind": "steam", "url": world.url, "login": "x"}},
        ),
        ("POST", "/revisions/1/roll-back", {}),
    ]:
        assert (await world.api(method, f"{path}?based_on=2", token, **options)).status_code == 403
    answer = await (await Person.signed_in(world, "operator")).get("/catalogue/gateways")
    assert (answer.status_code, TOKEN in answer.text) == (403, False)


async def test_a_form_needs_its_csrf_token_and_a_cookie_cannot_write_to_the_api(world):
    person, other = await Person.signed_in(world, "admin"), await Person.signed_in(world, "support")
    for csrf in ("", other.csrf):
        assert (await person.post(f"/subscribers/{A}/block", csrf=csrf)).status_code == 403
    assert (await person.http.put(f"/api/v1/subscribers/{A}/block", json={})).status_code == 401
    assert await world.rows("SELECT FROM subscribers") == []
    policy = (await person.get("")).headers["Content-Security-Policy"]
    assert ("default-src 'none'" in policy, "unsafe" in policy) == (True, False)


async def test_a_cookie_does_not_make_up_for_a_bad_token(world):
    person, path = await Person.signed_in(world, "admin"), "/api/v1/pushes"
    assert (await person.http.get(path)).status_code == 200
    for header in ("Bearer", "Bearer wrong"):
        assert (await person.http.get(path, headers={"Authorization": header})).status_code == 401


async def test_a_sign_in_expires_and_can_be_revoked(world):
    people = [await Person.signed_in(world, "support", name) for name in ("a", "b", "c")]
    await world.api("DELETE", "/sign-ins/1")
    await world.api("PATCH", "/users/b", json={"password": "another long password"})
    assert [(await each.get("/account")).status_code for each in people] == [303, 303, 200]
    world.clock.advance(12 * 3600)
    assert (await people[2].get("/account")).status_code == 303
    assert all(
        each.startswith("$argon2id$")
        for each in await world.column("SELECT password_hash FROM users")
    )


async def test_sign_in_attempts_are_throttled(world):
    await users.create(world.core, users.NewUser("me", "admin", PASSWORD))
    person = await Person.arrive(world)
    tries = ["wrong"] * 5 + [PASSWORD]
    assert [(await person.post("/sign-in", name="Me", password=p)).status_code for p in tries] == [
        422
    ] * 5 + [429]
    world.clock.advance(15 * 60)
    assert (await person.post("/sign-in", name="me", password=PASSWORD)).status_code == 303
    assert (await world.api("DELETE", "/users/me")).status_code == 409


async def test_x_forwarded_for_counts_only_as_far_as_our_own_proxies_wrote_it(world):
    world.environ["PIIPPU_TRUSTED_PROXIES"] = "127.0.0.1, 10.0.0.0/8"
    await world.restart()
    await world.apply({"gateways.steam.allow_from": ["192.0.2.0/24"]})
    for hops, status in (
        ("192.0.2.1, 10.1.1.1", 200),
        ("192.0.2.1, 198.51.100.1", 403),
        ("x", 403),
        ("", 403),
    ):
        answer = await world.http.get(
            f"/gateways/steam/{TOKEN}/dlr", headers={"X-Forwarded-For": hops}
        )
        assert answer.status_code == status
