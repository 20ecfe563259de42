"""An operator's way from a new channel to its first scheduled push, in Chromium."""

from playwright.async_api import expect

from engine.sandbox import rehearsal
from tests.console.looks import look
from tests.console.test_journeys import follow, press, sees


async def test_an_operator_starts_a_channel_schedules_it_and_orders_its_queue(world, browse):
    page = await browse("operator")
    await follow(page, "Channels")
    await follow(page, "New channel")
    await page.get_by_label("Words", exact=True).fill("TIPS")
    await page.get_by_label("Price", exact=True).fill("0,50")
    await page.get_by_label("Service id at the gateway").fill("tips")
    await sees(page, "TIPS: 0,50 €/viesti, enintään 1/vrk. Vahvista")
    faults = await look(page, "new channel")
    await press(page, "Save and go live")
    await follow(page, "Channels")
    await follow(page, "tips")

    await follow(page, "New schedule")
    await expect(page.get_by_label("Cron expression")).to_be_hidden()
    await page.get_by_label("Times of day").fill("8:30")
    for day in ("Sat", "Sun"):
        await page.get_by_label(day, exact=True).uncheck()
    await sees(page, "In a month 11,50 €")
    await press(page, "Save and go live")
    await sees(page, "Monday to Friday at 8.30")

    await page.get_by_label("Texts to add").fill("One\n\nTwo\n\nThree")
    await page.get_by_role("button", name="Add to the queue").dblclick()
    await sees(page, "3 texts in the queue")
    await press(page, "Move text 3 first")
    await page.locator("#queue li", has_text="One").get_by_role("button", name="Remove").click()
    faults += await look(page, "removing a text")
    await press(page, "Yes, remove it")
    await follow(page, "Edit")
    await page.get_by_label("Text", exact=True).fill("Only {price}")
    await sees(page, "Only 0,50 €")
    await press(page, "Save")
    await sees(page, "2 texts in the queue")
    faults += await look(page, "queue")

    rehearsal.agree(world.steam, world.core, "steam")
    await world.text("TIPS")
    await world.subscribe(word="OK")
    await world.until("2026-12-18T08:30:00+02:00")
    assert (world.phone().received[-1], world.phone().paid_cents) == ("Only 0,50 €", 50)
    assert faults == []
