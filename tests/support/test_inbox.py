from tests.stories import DAY, erase, to_refund
from tests.world import A, B, C, numbers


async def texts(world, **params):
    return [each["text"] for each in (await world.get("/inbox", **params))["items"]]


async def test_what_we_did_not_understand_waits_with_paying_subscribers_first(world):
    await world.subscribe(A)
    assert "STOP" in await world.text("Kuka te olette?", A)
    assert "STOP" not in await world.text("Osta maitoa", B)
    for text in ("sää", "OHJE", "STOP", "Horo on hauska juttu"):
        await world.text(text, C)
    assert await texts(world) == ["Kuka te olette?", "Horo on hauska juttu", "Osta maitoa"]
    assert (await world.get("/status"))["inbox_count"] == 3
    metrics = await world.http.get("/metrics", headers={"Authorization": f"Bearer {world.token}"})
    assert "piippu_inbox_waiting 3.0" in metrics.text


async def test_its_pages_keep_the_order(world):
    await world.subscribe(*numbers(3))
    for number in numbers(7):
        await world.text(f"hei {number[-1]}", number)
    pages = [await world.get("/inbox", limit=2)]
    while cursor := pages[-1]["next_cursor"]:
        pages.append(await world.get("/inbox", limit=2, cursor=cursor))
    assert "".join(item["text"][-1] for page in pages for item in page["items"]) == "2106543"


async def test_a_handled_text_leaves_it_and_says_who_did_it(world):
    await world.text("hei")
    await world.text("sää")
    [item] = (await world.get("/inbox"))["items"]
    for _ in range(2):
        await world.post(f"/inbox/{item['id']}/handled")
    [handled] = (await world.get("/inbox", handled=True))["items"]
    assert (await texts(world), handled["handled_by"]) == ([], "token tests")
    assert (await world.get("/status"))["inbox_count"] == 0
    assert (await world.api("POST", f"/inbox/{item['id'] + 2}/handled")).status_code == 404


async def test_a_text_can_be_honoured_as_a_stop_from_when_it_was_sent(world):
    await world.subscribe()
    await world.push("Before", price_cents=50)
    await world.wait(10)
    await world.text("Tämä puhelin kuuluu nyt lapselle")
    await world.wait(10)
    await world.push("After")
    [item] = (await world.get("/inbox"))["items"]
    await world.post(f"/inbox/{item['id']}/handled?unsubscribe=true")
    assert (await world.state(), await to_refund(world)) == ("ended", [95])


async def test_a_text_is_marked_once_a_new_stop_word_would_hear_it(world):
    await world.subscribe()
    await world.text("basta")
    await world.push()
    await world.apply({"stop_words": ["STOP", "BASTA"]})
    [item] = (await world.get("/inbox"))["items"]
    assert (item["asks_to_leave"], item["billed_after_cents"]) == (True, 95)


async def test_old_texts_are_cleared_at_once_but_not_those_of_people_who_pay(world):
    await world.subscribe(A)
    for number in (A, B):
        await world.text(f"old {number}", number)
    await world.wait(DAY)
    await world.text("new", C)
    assert await world.post("/inbox/clear?before=2026-12-18") == {"count": 1}
    assert await texts(world) == [f"old {A}", "new"]
    await erase(world, C)
    assert await texts(world) == [f"old {A}"]


async def test_our_own_welcome_sent_back_is_not_marked_as_a_request_to_leave(world):
    await world.text(f"{await world.text('HORO')} Mikä tämä on")
    [item] = (await world.get("/inbox"))["items"]
    assert (item["asks_to_leave"], await world.state()) == (False, "activating")
