"""Each role's main journey, in Chromium."""

from playwright.async_api import expect

from engine.sandbox.statement import issue
from tests.world import A, B


async def follow(page, name):
    await page.get_by_role("link", name=name, exact=True).first.click()


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).first.click()


async def sees(page, text):
    await expect(page.get_by_role("main")).to_contain_text(text, timeout=20_000)


async def test_an_operator_puts_a_paid_keyword_live_tries_it_and_rolls_it_back(world, browse):
    page = await browse("operator")
    await follow(page, "New keyword")
    await page.get_by_label("Words", exact=True).fill("VITSI")
    await page.get_by_label("Price", exact=True).fill("1,50")
    await page.get_by_label("Reply", exact=True).fill("It’s a joke")
    await sees(page, "UCS-2, forced by ’")
    await sees(page, "with 0,30 € of VAT")
    await press(page, "Save and go live")
    await expect(page.locator("#price_cents-note")).to_contain_text(
        "not one of the tariffs: 0,50 €"
    )
    await page.get_by_label("Price", exact=True).fill("0.95 €")
    await page.keyboard.press("Enter")
    await sees(page, "0,95 €, with")
    assert (await world.mo("vitsi")).text == "It’s a joke"
    await page.get_by_label("Text").fill("stop")
    await sees(page, "Kaikki tilauksesi")
    await follow(page, "History")
    await follow(page, "Revision 1")
    await sees(page, "Keyword vitsi Removed")
    await press(page, "Roll back to this")
    await sees(page, "VITSI can no longer be ordered")
    await press(page, "Yes, roll back")
    await sees(page, "Revision 3")
    assert (await world.mo("vitsi")).text.startswith("Tuntematon")


async def test_an_operator_imports_subscribers_and_a_double_click_pushes_once(world, browse):
    page = await browse("operator")
    await follow(page, "Imports")
    content = f"number;date;source;price\n{A};1.12.2026;Form;0,95\nnone;;;\n".encode()
    await page.get_by_label("File").set_input_files(
        {"name": "a.csv", "mimeType": "text/csv", "buffer": content}
    )
    await press(page, "Dry run")
    await sees(page, "your word that the vendor")
    await page.get_by_label("The vendor has").check()
    await press(page, "Dry run")
    await sees(page, "1 would be added, 0 there already, 1 refused")
    await press(page, "Import them")
    await sees(page, "1 added")
    await world.subscribe(A, B)
    await follow(page, "Pushes")
    await follow(page, "New push")
    await page.get_by_label("Text").fill("Hello")
    await press(page, "Review")
    await sees(page, "1,90 €")
    form = page.locator("main form").first
    await form.evaluate("form => fetch('', {method: 'POST', body: new FormData(form)})")
    await page.get_by_role("button", name="Send").dblclick()
    await press(page, "Pause")
    await press(page, "Resume")
    await sees(page, "Sending")
    await world.settle()
    await sees(page, "2 delivered")
    assert await world.money() == {"gross": 190}


async def test_finance_goes_from_a_total_to_a_refund_matches_and_closes(world, browse):
    await world.text("sää", A)
    await world.text("sää", B)
    world.clock.advance(20 * 86400)
    page = await browse("finance")
    await follow(page, "Revenue")
    await page.get_by_label("From").fill("2026-12-01")
    await press(page, "Show")
    async with page.expect_download() as download:
        await follow(page, "XLSX")
    assert (await (await download.value).path()).read_bytes()[:2] == b"PK"
    await follow(page, "4,00 €")
    await follow(page, A)
    await page.get_by_text("Refund", exact=True).click()
    await page.get_by_label("Why").fill("A complaint")
    await press(page, "Record the refund")
    await sees(page, "finance: A complaint")
    await follow(page, "Statements")
    content = issue(world.network, plant=1).text.encode()
    await page.get_by_label("File").set_input_files(
        {"name": "s.csv", "mimeType": "text/csv", "buffer": content}
    )
    await press(page, "Import and match")
    await sees(page, "planted-0")
    await follow(page, "Months")
    await follow(page, "Close…")
    await sees(page, "2,00 €")
    await press(page, "Close the month")
    await sees(page, "The month is closed")


async def test_support_finds_unsubscribes_and_blocks_at_phone_width(world, browse):
    await world.subscribe()
    page = await browse("support")
    await page.set_viewport_size({"width": 375, "height": 700})
    await page.get_by_label("Phone number").fill("040 111-1111")
    await page.keyboard.press("Enter")
    await press(page, "Unsubscribe")
    await sees(page, "Ended by support")
    await press(page, "Block")
    await press(page, "Block the number")
    await sees(page, "Unblock")
    assert await page.evaluate("document.documentElement.scrollWidth") <= 375
    assert await world.text("sää") == ""


async def test_an_admin_hands_out_access_and_texts_from_the_virtual_phone(world, browse):
    world.phones = world.steam
    await world.restart()
    page = await browse("admin")
    await follow(page, "Gateways")
    await sees(page, world.steam.setup.mo_url)
    await follow(page, "Users")
    await page.get_by_label("Name", exact=True).fill("desk")
    await page.get_by_label("Password", exact=True).fill("a long enough password")
    await press(page, "Add the user")
    await follow(page, "API tokens")
    await page.get_by_label("Name").fill("shop")
    await press(page, "Make a token")
    assert (await world.api("GET", "/pushes", await page.locator("code").inner_text())).is_success
    await follow(page, "API reference")
    await sees(page, "POST /api/v1/channels/{name}/pushes")
    await page.goto("/console/audit")
    await sees(page, "desk, support")
    await follow(page, "Virtual phone")
    for text, seen in (("HORO", "can start in 90 s"), ("sää Ii", "bill: 2,00 €")):
        await page.get_by_label("Text").fill(text)
        await press(page, "Send")
        await sees(page, text)
        await world.settle()
        await sees(page, seen)
    await sees(page, "Sää Ii: aurinkoista")
