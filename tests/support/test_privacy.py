from engine.sandbox.http import Response
from engine.sandbox.statement import issue
from tests.world import A, B


async def erase(world, number=A):
    assert (await world.api("DELETE", f"/subscribers/{number}")).status_code == 204


async def tables_with(world, text):
    tables = await world.column("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    query = "SELECT FROM {} t WHERE strpos(t::text, $1) > 0 OR strpos(t::text, $2) > 0"
    return {
        name for name in tables if await world.rows(query.format(name), text, text.encode().hex())
    }


async def test_a_statement_has_consent_messages_reports_and_charges_in_order(world):
    await world.subscribe()
    await world.push()
    rows = (await world.get(f"/subscribers/{A}/statement"))["rows"]
    assert [(row["kind"], row["what"]) for row in rows] == [
        ("received", "join"),
        ("consent", "joined: activating"),
        ("reply", "delivered"),
        ("report", "delivered"),
        ("consent", "window_ended: active"),
        ("push", "delivered"),
        ("charge", "pending"),
        ("report", "delivered"),
        ("charge", "billed"),
    ]
    assert "msg=HORO" in (await world.get(f"/subscribers/{A}/export"))["rows"][0]["raw"]


async def test_erasure_leaves_no_trace_of_the_number_and_every_total_as_it_was(world):
    url, _ = await world.partner(Response(200))
    await world.apply({"webhooks.shop": {"url": url}})
    await world.subscribe(A, B)
    await world.push()
    await world.text("sää Kotikatu")
    await world.api("POST", "/statements", content=issue(world.network).text)
    awaited = await world.mo("sää")
    before = await world.totals(), (await world.get("/statements/1"))["totals"]
    assert len(await tables_with(world, A)) >= 5
    await erase(world)
    assert (await world.totals(), (await world.get("/statements/1"))["totals"]) == before
    await world.report(awaited)
    assert await world.money() == {"gross": 590}
    assert (await tables_with(world, A), await tables_with(world, "Kotikatu")) == (set(), set())
    assert await world.states(await world.push()) == {"delivered": 1}
    await world.wait(42 * 86400)
    assert await world.rows("SELECT FROM subscribers WHERE erased_digest IS NOT NULL") == []


async def test_erasure_is_no_way_round_this_months_limit(world):
    await world.apply({"limits.per_month_cents": 400})
    for _ in range(4):
        await world.text("sää")
        await erase(world)
    assert world.phone().paid_cents == 400
    await world.until("2027-01-01T00:00:00+02:00")
    await world.text("sää")
    assert world.phone().paid_cents == 600


async def test_erasure_is_no_way_round_a_block_or_a_stop(world):
    await world.api("PUT", f"/subscribers/{A}/block", json={})
    await world.text("STOP", B)
    for number in (A, B):
        await erase(world, number)
    await world.wait(100 * 86400)
    assert (await world.text("sää"), world.phone().paid_cents) == ("", 0)
    given = {
        "consented_on": "2026-01-01",
        "source": "x",
        "price_cents": 95,
        "vendor_registered": True,
    }
    for dry_run in (True, False):
        answer = await world.api(
            "POST", "/channels/horoscope/imports", content=B, params=given | {"dry_run": dry_run}
        )
        assert "STOP" in answer.json()["refused"][0]["reason"]


async def test_texts_and_raw_callbacks_go_when_their_time_is_up(world):
    await world.apply({"retention.texts_days": 30, "retention.raw_days": 10})
    await world.text("sää Kotikatu")
    await world.wait(10 * 86400)
    assert await tables_with(world, "msisdn=") == set()
    assert await tables_with(world, "Kotikatu") == {"inbound_messages", "messages"}
    await world.wait(20 * 86400)
    assert (await tables_with(world, "Kotikatu"), await world.money()) == (set(), {"gross": 200})


async def test_after_erasure_parts_stay_apart_and_a_statement_still_matches(world):
    await world.text("sää")
    answer = await world.mo("sää")
    await world.report(answer, "DELIVERY_FAILED", id="one", dlrdt=1000)
    await erase(world)
    await world.report(answer, id="two", dlrdt=2000)
    match = (await world.api("POST", "/statements", content=issue(world.network).text)).json()
    assert (match["totals"]["agreed"]["count"], match["rows"]) == (1, [])
    assert (await world.money(), await tables_with(world, A)) == (
        {"gross": 200, "failed": 200},
        set(),
    )


async def test_a_number_erased_during_a_call_does_not_come_back_with_its_answer(world):
    async def erase_first(request):
        answer = await world.steam.handle(request)
        await erase(world)
        return answer

    await world.subscribe()
    world.script = [erase_first]
    await world.push()
    assert (await world.money(), await tables_with(world, A)) == ({"gross": 95}, set())
