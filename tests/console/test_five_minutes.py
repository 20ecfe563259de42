"""From an empty data folder to a tested service, with `piippu serve` and a browser alone."""

import re

import pytest
from playwright.async_api import async_playwright, expect

from engine.console import language
from tests.command import Piippu, eventually, program
from tests.console.looks import look
from tests.console.people import PASSWORD
from tests.ports import free_port
from tests.world import SECRETS

VENDORS_PASSWORD = "from the vendor"


class Newcomer:
    """Finds things by their words, which it is given in English."""

    def __init__(self, page, tongue):
        self.page, self.tongue, self.faults = page, tongue, []
        self.main = page.get_by_role("main")

    async def type(self, fields):
        for label, text in fields.items():
            await self.main.get_by_label(language.translate(label), exact=True).fill(text)

    async def press(self, name):
        name = language.translate(name)
        button = self.main.get_by_role("button", name=name, exact=True)
        await button.or_(self.main.get_by_role("link", name=name, exact=True)).first.click()

    async def sees(self, text, page_name=None):
        await expect(self.main).to_contain_text(language.translate(text), timeout=30_000)
        if page_name:
            self.faults += await look(self.page, f"setup {page_name} {self.tongue}")


@pytest.fixture(params=["en", "fi"])
async def newcomer(request):
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    async with async_playwright() as playwright:
        chromium = program("chromium", "chromium-browser")
        browser = await playwright.chromium.launch(executable_path=chromium, args=offline)
        yield Newcomer(await browser.new_page(locale=f"{request.param}-FI"), request.param)
        await browser.close()


async def set_up(me, link, gateway_url):
    await me.page.goto(link)
    await me.sees("Make the first admin", "welcome")
    await me.type({"User name": "owner", "Password": PASSWORD, "The same again": PASSWORD})
    await me.press("Make the admin and continue")
    await me.sees("Set up Piippu", "guide at first")

    await me.press("Choose the settings")
    await me.sees("Spending limits", "settings")
    await me.type({"Helpline": "0800 123 456", "In a calendar month": "50"})
    await me.press("Save and continue")

    await me.press("Add the gateway")
    await me.sees("Your account with the vendor", "gateway form")
    await me.type({"The gateway's address": gateway_url, "Login": "acme"})
    await me.type({"Password": VENDORS_PASSWORD})
    await me.press("Save and continue")
    await me.sees("/gateways/steam/", "guide with a gateway")

    await me.press("Add the shortcode")
    await me.main.locator("[name=name]").fill("16233")
    await me.main.locator("[name=tariffs_cents]").fill("0,95; 2,00")
    await me.press("Save and go live")

    await me.press("Add a keyword")
    await me.main.locator("[name=words]").fill("WEATHER")
    await me.main.locator("[name=price_cents]").fill("2,00")
    await me.main.locator("[name=reply]").fill("Weather {args}: sunny.")
    await me.press("Save and go live")

    await me.press("Open the virtual phone")
    await me.type({"Text": "weather Turku"})
    await me.press("Send")
    await me.sees("Weather Turku: sunny.", "phone")
    await expect(me.main.locator("#bill h2")).to_contain_text("2,00")
    await me.press("Finish the set-up")
    await me.sees("Your service is set up and tested", "guide at last")


@pytest.mark.slow
async def test_a_newcomer_gets_from_nothing_to_a_tested_service(newcomer, tmp_path):
    me, piippu, gateway_url = newcomer, Piippu(tmp_path), f"http://127.0.0.1:{free_port()}"
    piippu.environ = {name: text for name, text in piippu.environ.items() if name not in SECRETS}
    language.locale.set(language.choose(me.tongue))
    with piippu.serving("--workers", 2) as node:
        [link] = re.findall(r"http://\S+/console/welcome\S+", node.output())
        await set_up(me, link, gateway_url)
        callback_url = await me.main.locator(".urls code").first.inner_text()

        await me.press("Check, without sending")  # the vendor has not opened the account yet
        await me.sees("Check failed")
        await me.press("Go to the overview")
        await me.sees("Check failed", "overview with a failed check")
        await expect(me.main).not_to_contain_text(language.translate("Nothing. All is well."))

        piippu.environ["PIIPPU_PUBLIC_URL"] = node.url
        with piippu.started("sandbox", "serve") as vendor:
            eventually(lambda: "Simulating" in vendor.output())
            await me.press("Run the doctor")
            await me.sees("Nothing. All is well.")
            bought = piippu.run(
                "sandbox", "text", "--url", gateway_url, "0401234567", 16233, "weather"
            )
            assert "paid 2,00 € in all" in bought
        await me.press("Verify the promises")
        await me.sees("All months", "overview")

        await me.page.goto(link)
        await me.sees("The first admin has been made, so this link no longer works.")
    log = node.output()
    assert (log.count(link.rpartition("=")[2]), callback_url.split("/")[-2] in log) == (1, False)
    assert (VENDORS_PASSWORD in log, "Traceback" in log, me.faults) == (False, False, [])
