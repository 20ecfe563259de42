"""The complaint "Why was I charged 14 €? Stop it and pay it back", in Chromium."""

from playwright.async_api import expect

from tests.console.looks import look
from tests.console.test_journeys import follow, press, sees
from tests.stories import DAY, on_horoscope
from tests.world import A, B


async def run_up_a_bill(world):
    """26 charges for 14 €: a daily channel over the turn of a month, and one purchase."""
    cheap = on_horoscope(price_cents=50, max_per_day=1, welcome="Tilasit: {terms}. Lopeta: STOP")
    tariffs = {"shortcodes.16233.tariffs_cents": [50, 150], "keywords.weather.price_cents": 150}
    await world.apply(cheap | tariffs)
    await world.subscribe(A, B)
    await world.text("sää Turku")
    for day in range(25):
        await world.push(f"Päivän {day + 1} tähdet lupaavat hyvää.")
        await world.wait(DAY)
    assert world.phone(A).paid_cents == 1400


async def test_support_ends_it_and_asks_for_the_money_and_finance_approves(world, browse):
    await run_up_a_bill(world)
    await world.post("/months/2026-12/close")
    december = await world.totals("2026-12-01", "2026-12-31")

    desk = await browse("support")
    await desk.get_by_role("navigation").get_by_role("searchbox").fill("040 111 1111")
    await desk.keyboard.press("Enter")
    await expect(desk.get_by_role("row", name="All months 26")).to_contain_text("14,00 €")
    await expect(desk.locator(".conversation > li")).to_have_count(27)  # the join, and 26 charges
    faults = await look(desk, "subscriber")
    await desk.locator(".conversation").get_by_role("link", name="0,50 €").first.click()
    for evidence in ("Päivän 25", "Tilasit: 0,50 €", "at most 1 a day", "status=DELIVERED"):
        await sees(desk, evidence)
    faults += await look(desk, "charge")
    await follow(desk, A)
    await press(desk, "Unsubscribe")
    await sees(desk, "They are unsubscribed")
    await desk.get_by_label("All months", exact=True).check()
    await press(desk, "Ask for a refund")
    await sees(desk, "14,00 € for 26 charges")
    await desk.get_by_label("Why").fill("A child had the phone")
    faults += await look(desk, "refund review")
    await desk.get_by_role("button", name="Send to finance").dblclick()
    await sees(desk, "Waiting for finance")
    assert await world.money() == {"gross": 2650}

    books = await browse("finance")
    await books.get_by_role("navigation").get_by_role("link", name="Refund requests").click()
    await sees(books, "1 refund request is waiting, for 14,00 €")
    faults += await look(books, "refund requests")
    await books.get_by_role("button", name="Approve").dblclick()
    await sees(books, "The request is approved")
    await follow(books, "Print the evidence")
    await expect(books.get_by_role("row", name="Total")).to_have_text("Total 26 14,00 € 14,00 €")
    faults += await look(books, "evidence")
    async with books.expect_download() as download:
        await follow(books, "Download as PDF")
    assert (await (await download.value).path()).read_bytes().startswith(b"%PDF")

    await desk.reload()
    await sees(desk, "Approved")
    await world.push("After the complaint")
    assert world.phone(A).paid_cents == 1400
    refunds = """
        SELECT count(*), count(DISTINCT message_id), sum(refund_cents), min(made_by), min(why)
        FROM ledger_entries JOIN ledger_notes USING (message_id, step) WHERE state = 'refunded'
    """
    assert await world.rows(refunds) == [(26, 26, 1400, "finance", "A child had the phone")]
    assert await world.money() == {"gross": 1300, "refunded": 1400}
    assert await world.totals("2026-12-01", "2026-12-31") == december
    assert faults == []
