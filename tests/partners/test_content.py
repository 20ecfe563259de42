import asyncio
import json

import pytest

from engine.partners import content
from engine.sandbox.http import Response, Silence
from tests.world import NO_CREDIT, A, B, C, numbers


def document(**fields):
    return Response(200, json.dumps(fields).encode(), "application/json")


async def live(world, answer, **keys):
    url, requests = await world.partner(answer)
    keys = {"reply": None, "content_url": f"{url}/weather?v=1", **keys}
    await world.apply({f"keywords.weather.{key}": value for key, value in keys.items()})
    return requests


async def test_the_servers_text_is_the_reply_and_a_retry_does_not_call_it(world):
    requests = await live(world, Response(200, "Räntää {args}\n".encode()))
    answers = [await world.mo("sää Oulu", dlrid="x") for _ in range(2)]
    assert {(a.text, a.headers["X-Pipe-Charge"]) for a in answers} == {("Räntää {args}", "200")}
    [message_id] = await world.column("SELECT id FROM inbound_messages")
    assert [json.loads(request.body) for request in requests] == [
        {"message_id": message_id, "msisdn": A, "shortcode": "16233"}
        | {"keyword": "weather", "args": "Oulu", "operator": "FISRA"}
    ]


@pytest.mark.parametrize("price_cents", [95, 0])
async def test_the_server_may_lower_the_price(world, price_cents):
    await live(world, document(text="Halpa", price_cents=price_cents))
    assert (await world.text("sää"), world.phone().paid_cents) == ("Halpa", price_cents)


@pytest.mark.parametrize(
    "answer",
    [
        Response(500, b"Oops"),
        Response(302, b"x", headers=(("Location", "/other"),)),
        Response(200, b" \n"),
        Response(200, b"x" * 2001),
        Response(200, b"x" * 70000),
        Response(200, b"\xe4"),
        Response(200, b"{", "application/json"),
        Response(200, b"x", "image/png"),
        document(text="x", price_cents=300),
        document(text="x", price_cents=60),
        document(text="x", price_cents=-50),
        Silence.HANG,
    ],
    ids=lambda answer: repr(answer)[:60],
)
async def test_whatever_goes_wrong_gives_the_free_error_reply(world, answer):
    requests = await live(
        world, answer, content_timeout_seconds=0.3 if answer is Silence.HANG else 5
    )
    assert (await world.text("sää")).startswith("Virhe!")
    assert (world.phone().paid_cents, await world.flags()) == (0, ["content_failed"])
    assert len(requests) == 1


async def test_a_host_that_is_no_longer_listed_is_not_called(world):
    requests = await live(world, Response(200, b"x"))
    world.environ["PIIPPU_OUTBOUND_HOSTS"] = "127.0.0.1:1"
    assert ((await world.text("sää"))[:6], requests) == ("Virhe!", [])


async def test_html_becomes_plain_text(world):
    page = "<title>x</title><style>p{}</style><p>Sade &amp;\n <b>tuuli</b></p><p>+3&deg;"
    await live(world, Response(200, page.encode(), "text/html; charset=utf-8"))
    assert await world.text("sää") == "Sade & tuuli\n+3°"


class Slow:
    def __init__(self):
        self.called, self.go = asyncio.Semaphore(0), asyncio.Event()

    async def __call__(self, _):
        self.called.release()
        await self.go.wait()
        return Response(200, b"Slow")


async def test_a_slow_server_holds_up_nothing_but_its_own_message_and_its_retry(world):
    requests = await live(world, slow := Slow())
    first = asyncio.create_task(world.mo("sää", dlrid="x"))
    await slow.called.acquire()
    open_ones = (
        "SELECT FROM pg_stat_activity WHERE state ~ 'idle in' AND datname = current_database()"
    )
    assert await world.rows(open_ones) == []
    retry = asyncio.create_task(world.mo("sää", dlrid="x"))
    assert (await world.mo("HORO")).text.startswith("Tilasit")
    slow.go.set()
    assert [(await each).text for each in (first, retry)] == ["Slow", "Slow"]
    assert (len(requests), await world.money()) == (1, {"pending": 200})


async def test_the_limit_is_checked_before_the_call_and_again_at_commit(world):
    requests = await live(world, slow := Slow())
    await world.apply({"limits.per_month_cents": 200})
    both = asyncio.gather(world.mo("sää"), world.mo("sää"))
    await slow.called.acquire()
    await slow.called.acquire()
    slow.go.set()
    assert sorted(answer.text[:4] for answer in await both) == ["Kuuk", "Slow"]
    assert ((await world.mo("sää")).text[:4], len(requests)) == ("Kuuk", 2)


async def test_a_retry_after_the_lease_ran_out_is_free_and_the_late_text_changes_nothing(world):
    await live(world, slow := Slow())
    first = asyncio.create_task(world.mo("sää", dlrid="x"))
    await slow.called.acquire()
    world.clock.advance(16)
    retry = await world.mo("sää", dlrid="x")
    slow.go.set()
    assert (retry.text[:6], (await first).text[:6], await world.money()) == ("Virhe!", "Virhe!", {})


async def test_an_mo_billed_message_that_got_nothing_is_flagged_for_refund(world):
    url, _ = await world.partner(Response(500))
    await world.apply({"keywords.vote.content_url": url})
    await world.text("ääni", to="16232")
    assert await world.flags() == ["content_failed", "not_served"]
    assert await world.money() == {"gross": 100}


async def test_texts_rotate_for_each_subscriber(world):
    await world.apply({"keywords.weather.reply": None, "keywords.weather.replies": ["1", "2"]})
    assert [await world.text("sää", number) for number in (A, A, B, A)] == ["1", "2", "1", "1"]


async def test_each_code_is_given_once_and_an_empty_pool_is_free_and_an_alert(world):
    await world.apply({"keywords.weather.reply": "{code}", "keywords.weather.code_pool": "gifts"})
    upload = {"content": b"code\n007\nB-2\nC3\n007\n"}
    assert (await world.api("POST", "/pools/gifts/codes", **upload)).json()["added"] == 3
    answers = await asyncio.gather(*(world.mo("sää", number) for number in numbers(10)))
    assert sorted(a.text for a in answers if "X-Pipe-Charge" in a.headers) == ["007", "B-2", "C3"]
    assert (await world.money(), await world.flags()) == ({"pending": 600}, ["pool_empty"])
    assert (await world.api("POST", "/pools/gifts/codes", **upload)).json()["added"] == 0
    await world.api("POST", "/pools/gifts/codes", content=b"D4")
    assert (await world.get("/pools"), await world.flags()) == ({"gifts": 1}, [])


async def test_votes_are_counted_by_option_and_a_wrong_one_is_free(world):
    await world.apply({"keywords.weather.options": ["Aamu", "Ilta", "Yö"]})
    for text, number in (("aamu!", A), ("AAMU", A), ("aamu", NO_CREDIT), ("yö", B), ("päivä", C)):
        await world.text(f"sää {text}", number)
    tallies = [tuple(each.values()) for each in await world.get("/keywords/weather/votes")]
    assert tallies == [("Aamu", 3, 2, 2), ("Yö", 1, 1, 1), ("Ilta", 0, 0, 0)]
    assert world.phone(C).paid_cents == 0


async def test_at_a_peak_a_text_waits_for_a_free_call_within_its_timeout(world, monkeypatch):
    monkeypatch.setattr(content, "MOST_CALLS_AT_ONCE", 2)
    open_calls, both_open = [], asyncio.Event()

    async def answer(request):
        open_calls.append(request)
        assert len(open_calls) <= 2
        if len(open_calls) == 2:
            both_open.set()
        await both_open.wait()
        open_calls.remove(request)
        return Response(200, b"Sun")

    url, _ = await world.partner(answer)
    await world.apply({"keywords.weather.reply": None, "keywords.weather.content_url": url})
    answers = await asyncio.gather(*(world.mo("sää", each) for each in numbers(12)))
    assert [each.text for each in answers] == ["Sun"] * 12
    assert await world.column("SELECT count(*) FROM leases") == [0]
