"""The message log and the search, through the API."""

from engine.records import scanning
from engine.staff import access
from tests.world import NO_CREDIT, A, B, C, numbers


async def everything(world, path, **query):
    page = await world.get(path, **query)
    items = page["items"]
    while page["next_cursor"]:
        page = await world.get(path, **query, cursor=page["next_cursor"])
        items += page["items"]
    return items


async def two_days_of_traffic(world):
    await world.subscribe(A, B, C, NO_CREDIT)
    await world.text("sää Ii")
    await world.text("ääni", B, to="16232")
    await world.push("Monday")
    await world.until("2026-12-18T00:00:01+02:00")
    await world.text("mitä", C)
    await world.text("sää Oulu", NO_CREDIT)
    await world.post("/messages", gateway="steam", to=A, sender="Piippu", text="Hello")
    await world.push("Tuesday")


FILTERS = [
    ({}, lambda it: True),
    ({"number": "040 111 1111"}, lambda it: it["msisdn"] == A),
    ({"number": "0409999999"}, lambda it: False),
    ({"direction": "in"}, lambda it: it["kind"] == "received"),
    ({"service": "weather"}, lambda it: it["service"] == "weather"),
    ({"service": "horoscope"}, lambda it: it["service"] == "horoscope"),
    ({"state": "failed"}, lambda it: it["state"] == "failed"),
    ({"state": "unknown_word"}, lambda it: it["text"] == "mitä"),
    ({"paid": "true"}, lambda it: it["charge"]),
    ({"paid": "false"}, lambda it: not it["charge"]),
    ({"to": "2026-12-17"}, lambda it: it["at"] < "2026-12-17T22"),
    ({"from": "2026-12-18"}, lambda it: it["at"] >= "2026-12-17T22"),
    ({"push": 1}, lambda it: it["text"] == "Monday"),
    (
        {"service": "weather", "state": "failed"},
        lambda it: (it["msisdn"], it["kind"], it["service"]) == (NO_CREDIT, "reply", "weather"),
    ),
    (
        {"service": "horoscope", "number": B, "direction": "out"},
        lambda it: (it["msisdn"], it["direction"], it["service"]) == (B, "out", "horoscope"),
    ),
]


async def test_each_filter_gives_its_messages_once_however_little_a_request_may_read(
    world, monkeypatch
):
    await two_days_of_traffic(world)
    log = await everything(world, "/messages", limit=500)
    stored = "SELECT id FROM messages UNION SELECT id FROM inbound_messages ORDER BY 1 DESC"
    assert [each["id"] for each in log] == await world.column(stored)
    charged = await world.column("SELECT DISTINCT message_id FROM ledger_entries ORDER BY 1 DESC")
    assert [each["id"] for each in log if each["charge"]] == charged

    monkeypatch.setattr(scanning, "MOST_ROWS", 5)
    monkeypatch.setattr(scanning, "_SLACK_IDS", 2)
    for query, is_wanted in FILTERS:
        wanted = [each for each in log if is_wanted(each)]
        assert wanted or query == {"number": "0409999999"}
        assert await everything(world, "/messages", **query, limit=3) == wanted, query
        oldest_first = await everything(world, "/messages", **query, limit=4, sort="time")
        assert oldest_first == wanted[::-1], query


async def test_a_reply_names_its_text_and_its_charge_until_that_is_refunded(world):
    await world.text("sää Ii")
    reply, text = (await world.get("/messages"))["items"]
    assert (text["reply_id"], reply["answers_id"]) == (reply["id"], text["id"])
    assert (reply["service"], reply["price_cents"], reply["charge"]) == ("weather", 200, "billed")
    for cents, charge in ((50, "billed"), (150, "refunded")):
        await world.post(f"/charges/{reply['id']}/refunds", why="x", cents=cents)
        assert (await world.get("/messages", message=reply["id"]))["items"][0]["charge"] == charge


async def test_a_wrong_filter_is_refused(world):
    for query in ("state=lost", "sort=text", "from=2026-12-02&to=2026-12-01", "to=1", "push=-1"):
        assert (await world.api("GET", f"/messages?{query}")).status_code in (400, 422), query


async def test_the_search_finds_numbers_ids_and_services_that_the_role_may_open(world):
    await world.mo("sää Ii", dlrid="Their-Id")
    await world.subscribe(B)
    await world.push()
    [(pushed, reference, their_id)] = await world.rows(
        "SELECT id, m.reference, gateway_id FROM messages m "
        "JOIN message_parts ON message_id = id WHERE push_id = 1"
    )

    async def found(text, token=None):
        answer = await world.api("GET", "/search", token, params={"q": text})
        return [f"{hit['kind']} {hit['id']}" for hit in answer.json()]

    for number in ("040 111 1111", "+358 (40) 111-1111", "00358401111111", f"\u202atel:+{A}"):
        assert await found(number) == [f"subscriber {A}"]
    for text, hits in {
        "1": ["push 1", "message 1"],
        "Lähetys #1": ["push 1"],
        "message 2": ["charge 2"],
        "Their-Id": ["charge 2"],
        reference: [f"charge {pushed}"],
        their_id: [f"charge {pushed}"],
        " Sää ": ["keyword weather"],
        "HORO": ["channel horoscope"],
        "eath": ["keyword weather"],
        "steam": ["gateway steam"],
        "16233": ["shortcode 16233"],
        "9" * 30: [],
        "%": [],
    }.items():
        assert await found(text) == hits, text
    support = await access.create_token(world.core, "desk", "support")
    assert [await found(text, support) for text in ("steam", "16233")] == [[], []]
    await world.api("DELETE", f"/subscribers/{A}")
    assert [await found(text) for text in (A, "x" * 200)] == [[], []]
    assert (await world.api("GET", f"/search?q={'x' * 201}")).status_code == 422


async def test_subscribers_are_filtered_and_sorted_and_new_ones_do_not_shift_the_pages(world):
    people = [*numbers(4)[::-1], C, A]
    await world.subscribe(*people[:3])
    await world.wait(86400)
    for number in people[3:]:
        await world.text("sää", number)

    async def listed(**query):
        return [each["msisdn"] for each in await everything(world, "/subscribers", **query)]

    assert await listed(limit=2, sort="first_seen") == people
    assert await listed(limit=2, sort="-number") == sorted(people, reverse=True)
    assert await listed(limit=2, channel="horoscope", sort="number") == sorted(people[:3])
    assert await listed(begins="040") == await listed(begins="+358 40") == [A, C]
    assert await listed(to="2026-12-17") == people[2::-1]
    first = await world.get("/subscribers", sort="number", limit=2)
    await world.text("sää", B)
    rest = await world.get("/subscribers", sort="number", cursor=first["next_cursor"])
    assert [each["msisdn"] for each in first["items"] + rest["items"]] == sorted(people)


async def test_the_audit_log_is_filtered_by_who_what_and_when(world):
    await world.api("PUT", f"/subscribers/{A}/block", json={})
    await world.wait(86400)
    desk = await access.create_token(world.core, "desk", "support")
    for number in (B, C):
        await world.api("PUT", f"/subscribers/{number}/block", desk, json={})

    async def subjects(**query):
        lines = await everything(world, "/audit", action="blocked", limit=1, **query)
        return [line["subject"][-1] for line in lines]

    assert await subjects() == ["3", "2", "1"]
    assert await subjects(sort="actor") == ["2", "3", "1"]
    assert await subjects(actor="token desk", sort="time") == ["2", "3"]
    assert await subjects(to="2026-12-17") == ["1"]
