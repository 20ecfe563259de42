import pytest
from playwright.async_api import async_playwright

from engine.staff import users
from tests.command import program
from tests.console.people import PASSWORD


@pytest.fixture
async def browse(world):
    """Signs a role in, in Chromium. A script error or a blocked resource fails the test."""
    chromium = program("chromium", "chromium-browser")
    complaints = []

    def note(message):
        if message.type == "error" and "status of 4" not in message.text:
            complaints.append(message.text)

    async with async_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        browser = await playwright.chromium.launch(executable_path=chromium, args=offline)

        async def as_role(role, locale="en-FI", **options):
            await users.create(world.core, users.NewUser(role, role, PASSWORD))
            context = await browser.new_context(base_url=world.url, locale=locale, **options)
            page = await context.new_page()
            page.set_default_timeout(15_000)
            page.on("console", note)
            page.on("pageerror", lambda error: complaints.append(error.message))
            await page.goto("/")
            await page.locator("#name").fill(role)
            await page.locator("#password").fill(PASSWORD)
            await page.keyboard.press("Enter")
            await page.get_by_role("navigation").wait_for()
            return page

        yield as_role
        await browser.close()
    assert complaints == []
