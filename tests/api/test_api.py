import asyncio
import csv
import io

import pytest

from engine.staff import access
from tests.world import A, B

PUSHES = "/channels/horoscope/pushes"
MESSAGE = {"gateway": "steam", "to": "040 222 2222", "sender": "Piippu", "text": "Hei"}


def problem(answer):
    assert answer.headers["Content-Type"] == "application/problem+json"
    assert answer.json()["status"] == answer.status_code
    return answer.status_code, answer.json()["detail"]


async def test_a_free_message_goes_by_the_free_service_and_can_be_followed(world):
    answer = await world.api("POST", "/messages", json=MESSAGE)
    assert (answer.status_code, answer.json()["state"]) == (201, "queued")
    await world.settle()
    assert (await world.get(f"/messages/{answer.json()['id']}"))["state"] == "delivered"
    [send] = world.sends
    assert (send["clientid"], send["charge"], send["senderTON"]) == (
        ["free"],
        ["0"],
        ["ALPHANUMERIC"],
    )
    assert (world.phone(B).received, await world.money()) == (["Hei"], {})


async def test_without_a_free_service_free_messages_are_refused(world):
    await world.apply({"gateways.steam.free_client_id": None})
    for path, body in (("/messages", MESSAGE), (PUSHES, {"text": "x", "price_cents": 0})):
        assert "free_client_id" in problem(await world.api("POST", path, json=body))[1]


@pytest.mark.parametrize(("path", "body"), [(PUSHES, {"text": "Once"}), ("/messages", MESSAGE)])
async def test_an_idempotency_key_sends_once(world, path, body):
    await world.subscribe()
    key = {"Idempotency-Key": "k"}
    answers = await asyncio.gather(
        *(world.api("POST", path, json=body, headers=key) for _ in range(6))
    )
    assert len({(answer.status_code, answer.json()["id"]) for answer in answers}) == 1
    other = await world.api("POST", path, json=body | {"text": "Other"}, headers=key)
    assert problem(other)[0] == 409
    await world.settle()
    assert len(world.sends) == 1


async def test_a_bad_request_is_a_problem_that_names_its_cause(world):
    for path, body, status, said in [
        (PUSHES, {}, 422, "empty"),
        (PUSHES, [], 400, "object"),
        (PUSHES, {"text": " "}, 422, "empty"),
        (PUSHES, {"text": "a\0"}, 422, "U+0000"),
        (PUSHES, {"text": "x" * 2001}, 422, "the most is 2000"),
        (PUSHES, {"text": "x" * 70000}, 413, "the most is 65,536 bytes"),
        (PUSHES, {"text": "x", "price": 50}, 400, "price"),
        (PUSHES, {"text": "x", "price_cents": 200}, 422, "one of 0, 50, 95"),
        (PUSHES, {"text": "x", "price_cents": 0.95}, 400, "price_cents"),
        (PUSHES, {"text": "x", "send_at": "2026-12-18T10:00:00"}, 400, "timezone"),
        (PUSHES, {"text": "x", "send_at": "2025-12-18T10:00:00Z"}, 422, "send_at"),
        ("/channels/horo/pushes", {"text": "x"}, 404, 'Did you mean "horoscope"?'),
        ("/messages", MESSAGE | {"to": "soon"}, 422, "not a phone number"),
        ("/messages", MESSAGE | {"gateway": "x"}, 422, "no gateway"),
        ("/messages", MESSAGE | {"sender": "Far too long a name"}, 422, "sender"),
    ]:
        found = problem(await world.api("POST", path, json=body))
        assert (found[0], said in found[1]) == (status, True), found
    for content in (b"{", b"", b'{"text": "\xe4"}', b"[" * 60000):
        assert problem(await world.api("POST", PUSHES, content=content))[0] == 400
    assert await world.rows("SELECT FROM pushes") == []


async def test_what_does_not_exist_is_404(world):
    for path in (
        "/messages/1",
        "/messages/x",
        "/pushes/1",
        f"/subscribers/{A}",
        "/subscribers/%00",
    ):
        assert problem(await world.api("GET", path))[0] == 404


async def test_a_subscriber_is_found_in_any_spelling_with_the_latest_subscription(world):
    for text in ("HORO", "STOP", "HORO", "sää"):
        await world.text(text)
    for spelling in (A, f"+{A}", "040 111 1111"):
        found = await world.get(f"/subscribers/{spelling}")
        assert [(s["channel"], s["state"]) for s in found["subscriptions"]] == [
            ("horoscope", "activating")
        ]
        assert found["spent_this_month_cents"] == 200


async def test_a_token_is_needed_and_can_be_revoked(world):
    for path in ("/metrics", f"/api/v1/subscribers/{A}"):
        assert problem(await world.http.get(path))[0] == 401
    token = await access.create_token(world.core, "accounts", access.Role.FINANCE)
    assert problem(await world.api("POST", PUSHES, token, json={"text": "x"}))[0] == 403
    await world.text("sää")
    metrics = await world.http.get("/metrics", headers={"Authorization": f"Bearer {token}"})
    assert 'piippu_incoming_messages_total{gateway="steam",outcome="keyword"}' in metrics.text
    await access.revoke_token(world.core, "accounts")
    assert problem(await world.api("GET", f"/subscribers/{A}", token))[0] == 401


async def test_the_report_comes_as_json_and_as_csv(world):
    await world.text("sää")
    await world.text("ääni", to="16232")
    days = {"from": "2026-12-17", "to": "2026-12-17"}
    report = await world.get("/reports/billing", **days)
    assert [report["totals"][f"{k}_cents"] for k in ("gross", "net", "vat")] == [300, 239, 61]
    answer = await world.api("GET", "/reports/billing", params=days | {"format": "csv"})
    rows = csv.DictReader(io.StringIO(answer.text))
    assert [(row["service"], row["gross_cents"]) for row in rows] == [
        ("vote", "100"),
        ("weather", "200"),
    ]
    for wrong in ({"from": "17.12.2026"}, {"to": "2026-12-16"}, {"format": "pdf"}):
        assert problem(await world.api("GET", "/reports/billing", params=days | wrong))[0] == 422


async def test_the_schema_is_open_and_describes_the_routes(world):
    schema = (await world.http.get("/api/v1/openapi.json")).json()
    assert "post" in schema["paths"]["/api/v1/channels/{name}/pushes"]
