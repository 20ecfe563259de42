import asyncio

import pytest

from tests.world import TOKEN, A, B, milliseconds, numbers


def billing(answer):
    headers = {k[7:]: v for k, v in answer.headers.items() if k.startswith("x-pipe-")}
    headers.pop("dlrurl", None)
    return headers


FREE = {"success": "false"}


async def test_a_purchase_names_its_price_and_reserves_it(world):
    answer = await world.mo("  sää  Turku ")
    assert (answer.status_code, answer.text) == (200, "Sää Turku: aurinkoista, +18 astetta.")
    assert answer.headers["Content-Type"] == "text/plain; charset=UTF-8"
    assert answer.headers["X-Pipe-DLRURL"].startswith(
        f"{world.url}/gateways/steam/{TOKEN}/dlr?ref="
    )
    assert billing(answer) == {"charge": "200"}
    assert await world.money() == {"pending": 200}


@pytest.mark.parametrize("text", ["hölynpöly", "", "OHJE", "sää ohje", "HORO", "Stop. Kiitos"])
async def test_every_other_reply_says_that_it_is_free(world, text):
    assert await world.text(text)
    assert world.phone().paid_cents == 0
    assert billing(await world.mo(text)) == FREE
    assert await world.money() == {}


async def test_a_free_keyword_is_free_and_nothing_to_say_is_204(world):
    await world.apply({"keywords.weather.price_cents": 0, "shortcodes.16233.unknown_reply": None})
    assert billing(await world.mo("sää")) == FREE
    answer = await world.mo("mitä")
    assert (answer.status_code, billing(answer)) == (204, {})


async def test_a_paid_reply_that_comes_out_empty_is_not_charged(world):
    await world.apply({"keywords.weather.reply": "{args}"})
    answer = await world.mo("sää")
    assert (answer.text[:6], billing(answer)) == ("Virhe!", FREE)


async def test_vat_goes_out_only_beside_a_charge(world):
    await world.apply({"keywords.weather.vat_percent": 10, "limits.per_month_cents": 200})
    await world.text("sää")
    assert await world.totals() == {
        "billed_count": 1,
        "gross_cents": 200,
        "net_cents": 182,
        "vat_cents": 18,
        "collection_percent": 100,
    }
    assert billing(await world.mo("sää", B)) == {"charge": "200", "vat": "10"}
    assert billing(await world.mo("sää", B)) == FREE


async def test_every_message_to_an_mo_billed_shortcode_is_booked_once(world):
    await world.apply({"shortcodes.16232.unknown_reply": "Häh?"})
    assert (await world.mo("ääni 1", to="16232", dlrid="x")).status_code == 204
    await world.mo("ääni 1", to="16232", dlrid="x")
    answer = await world.mo("muuta", to="16232")
    assert (answer.text, billing(answer)) == ("Häh?", {})
    await world.report(answer, "DELIVERY_FAILED", desc="BILLING_ERROR")
    assert await world.money() == {"gross": 200}


async def test_an_mo_billed_message_past_the_limit_is_booked_and_flagged(world):
    await world.apply({"limits.per_month_cents": 150})
    for _ in range(2):
        await world.mo("ääni", to="16232")
    assert (await world.money(), await world.flags()) == ({"gross": 200}, ["over_limit"])


async def test_a_free_shortcode_has_no_billing_headers_and_no_ledger(world):
    shortcode = {"gateway": "steam", "billing": "free", "unknown_reply": "Hei"}
    await world.apply({"shortcodes.358457000000": shortcode})
    answer = await world.mo("moi", to="358457000000")
    assert (answer.text, billing(answer), await world.money()) == ("Hei", {}, {})


async def test_the_same_id_after_a_restart_gets_the_first_answer_and_one_charge(world):
    first = await world.mo("sää Turku", dlrid="once")
    await world.apply({"keywords.weather.price_cents": 300, "keywords.weather.reply": "Uusi"})
    world.clock.advance(600)
    await world.restart()
    again = await world.mo("sää Turku", dlrid="once")
    assert (again.text, billing(again)) == (first.text, {"charge": "200"})
    assert again.headers["X-Pipe-DLRURL"] == first.headers["X-Pipe-DLRURL"]
    assert await world.money() == {"pending": 200}


async def test_retries_that_arrive_together_charge_once(world):
    answers = await asyncio.gather(*(world.mo("sää", dlrid="twin") for _ in range(20)))
    assert len({answer.headers["X-Pipe-DLRURL"] for answer in answers}) == 1
    assert await world.money() == {"pending": 200}


async def test_without_an_id_the_timestamp_tells_a_retry(world):
    for scts in (1000, 1000, 2000, None, None):
        await world.mo("sää", dlrid=None, scts=scts)
    assert await world.money() == {"pending": 800}


async def test_a_known_id_with_another_sender_is_flagged_and_free(world):
    await world.mo("sää", dlrid="shared")
    for _ in range(2):
        assert billing(await world.mo("sää", B, dlrid="shared")) == FREE
    assert (await world.money(), await world.flags()) == ({"pending": 200}, ["id_conflict"])


async def test_a_stop_counts_even_under_a_known_id(world):
    await world.mo("HORO", dlrid="shared")
    await world.mo("STOP", dlrid="shared")
    assert await world.state() == "ended"


async def test_fifty_purchases_at_once_with_room_for_three_charge_three(world):
    await world.apply({"limits.per_month_cents": 650})
    answers = await asyncio.gather(*(world.mo("sää") for _ in range(50)))
    assert sum("X-Pipe-Charge" in answer.headers for answer in answers) == 3
    assert sum(answer.text.startswith("Kuukauden") for answer in answers) == 47


async def test_a_failed_charge_gives_its_room_back_and_an_expired_one_does_not(world):
    await world.apply({"limits.per_month_cents": 200})
    await world.report(await world.mo("sää"), "DELIVERY_FAILED")
    assert billing(await world.mo("sää")) == {"charge": "200"}
    await world.wait(4 * 86400)
    assert await world.money() == {"failed": 200, "expired": 200}
    assert billing(await world.mo("sää")) == FREE


async def test_the_limit_starts_again_at_midnight_in_the_catalogues_zone(world):
    await world.apply({"limits.per_month_cents": 200})
    await world.until("2026-12-31T23:59:59+02:00")
    assert [billing(await world.mo("sää")) for _ in range(2)] == [{"charge": "200"}, FREE]
    await world.wait(1)
    assert billing(await world.mo("sää")) == {"charge": "200"}


async def test_any_bytes_in_the_text_are_stored_and_answered(world):
    query = "msisdn=358401111111&to=16233&scts=x&msg=S%C4%C4+%80%81%00%7Bargs%7D%zz" + "".join(
        f"%{byte:02X}" for byte in range(256)
    )
    answer = await world.callback("mo", query)
    assert answer.text.startswith("Sää € {args}%zz")
    assert await world.column("SELECT raw FROM inbound_messages") == [query.encode()]


async def test_a_very_long_text_is_answered(world):
    assert billing(await world.mo("sää " + "x " * 19000)) == {"charge": "200"}


async def test_a_thai_word_and_an_emoji_match_where_the_gateway_sends_utf_8(world):
    await world.apply({"gateways.steam.charset": "utf-8", "keywords.weather.words": ["น้ำ", "☀️"]})
    for word in ("น้ำ", "☀"):
        assert billing(await world.mo(word.encode())) == {"charge": "200"}


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"msisdn": None}, "msisdn is missing"),
        ({"to": ""}, "to is missing"),
        ({"msisdn": "1" * 33}, "msisdn is longer"),
        ({"dlrid": "x" * 256}, "dlrid is longer"),
    ],
)
async def test_a_bad_field_is_named(world, fields, said):
    answer = await world.mo("sää", **fields)
    assert (answer.status_code, answer.text[: len(said)]) == (400, said)


async def test_an_unknown_shortcode_is_stored_and_flagged(world):
    assert (await world.mo("sää", to="99999")).status_code == 204
    assert await world.flags() == ["unknown_shortcode"]


async def test_a_wrong_token_address_or_method_changes_nothing(world):
    query = f"?msisdn={A}&to=16233&msg=SAA"
    for path in ("steam/wrong/mo", "steam/wrong/dlr", f"other/{TOKEN}/mo", "steam/%C3%A4/mo"):
        assert (await world.http.get(f"/gateways/{path}{query}")).status_code == 403
    assert (await world.http.head(f"/gateways/steam/{TOKEN}/mo{query}")).status_code == 405
    await world.apply({"gateways.steam.allow_from": ["192.0.2.0/24"]})
    answer = await world.http.get(
        f"/gateways/steam/{TOKEN}/mo{query}", headers={"X-Forwarded-For": "192.0.2.1"}
    )
    assert answer.status_code == 403
    assert await world.rows("SELECT FROM inbound_messages") == []


async def test_all_tokens_are_accepted_and_the_first_is_handed_out(world):
    world.environ["PIIPPU_GATEWAY_STEAM_TOKEN"] = f"newer,{TOKEN}"
    await world.restart()
    assert "/steam/newer/dlr" in (await world.mo("sää")).headers["X-Pipe-DLRURL"]


async def test_requests_that_arrive_together_share_a_transaction(world):
    await asyncio.gather(*(world.mo("sää", number) for number in numbers(60)))
    transactions = await world.column("SELECT DISTINCT xmin::text FROM inbound_messages")
    assert await world.money() == {"pending": 12000}
    assert len(transactions) < 60


async def test_one_bad_item_does_not_fail_its_neighbours(world):
    await world.rows("ALTER TABLE inbound_messages ADD CHECK (text <> 'poison')")
    texts = ["sää"] * 10 + ["poison"] + ["sää"] * 10
    answers = await asyncio.gather(*map(world.mo, texts, numbers(21)))
    assert [answer.status_code for answer in answers] == [200] * 10 + [500] + [200] * 10
    assert await world.money() == {"pending": 4000}


async def test_without_the_database_the_answer_is_503_and_the_node_recovers(world, server):
    [name] = await world.column("SELECT current_database()")
    await asyncio.to_thread(server.execute, f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    cut = f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"
    await asyncio.to_thread(server.execute, cut)
    stamp = milliseconds(world.clock.now())
    assert (await world.mo("sää", dlrid="x", scts=stamp)).status_code == 503
    assert (await world.http.get("/readyz")).status_code == 503
    assert (await world.http.get("/healthz")).status_code == 200
    await asyncio.to_thread(server.execute, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    assert billing(await world.mo("sää", dlrid="x", scts=stamp)) == {"charge": "200"}
