"""Every kind of page that a link leads to, under axe-core.

With PIIPPU_SCREENSHOTS=FOLDER, a screenshot of each is saved there.
"""

import re
from urllib.parse import parse_qsl, urlsplit

import pytest

from engine.sandbox.statement import issue
from tests.console.looks import look
from tests.world import NEVER_REPORTS, NO_CREDIT, A, B, C

DAYS = "from=2026-12-01&to=2026-12-31"
# Those that only a form, or another site, leads to.
UNLINKED = [
    "/console/search?q=1",
    "/console/search?q=0409999999&nothing=1",
    "/console/subscribers?q=0409999999",
    "/console/try?shortcode=16233&text=SAA+Oulu",
    f"/console/finance?{DAYS}&by=day&then=operator",
    "/console/pushes/999/missing",
    "/console/setup",
    "/console/catalogue/channels/edit?name=friend&monthly=1",
    "/console/catalogue/keywords/edit?name=vote&hours=1",
    "/console/channels/friend",
    "/api/v1/docs",
]
# These choose a list's rows, and leave the page as it is.
FILTERS = {"sort", "cursor", "from", "to", "only", "state", "service", "number", "name", "paid"}


async def do_business(world):
    await world.apply(
        {
            "keywords.coupon": {"shortcode": "16233", "words": ["KOODI"], "price_cents": 200}
            | {"code_pool": "coupons", "reply": "Koodisi: {code}", "empty_reply": "Loppu."},
            "keywords.vote.options": ["Anna", "Mikko", "Pohjolan Pojat"],
            "keywords.vote.closes_at": "2027-06-01T21:00:00",
            "channels.friend": {"shortcode": "16233", "words": ["KUMMI"], "client_id": "friend"}
            | {"price_cents": 300, "welcome": "Lopeta: STOP", "monthly_text": "Kiitos."},
            "schedules.daily": {"channel": "horoscope", "cron": "0 9 1 6 *", "queue": True},
        }
    )
    await world.api("POST", "/pools/coupons/codes", content="code\nAB-1234\nCD-5678\n")
    await world.post("/schedules/daily/texts", texts=["Hyvä päivä.", "Parempi päivä."])
    await world.subscribe(A, B, C, NO_CREDIT)
    for day in range(3):
        await world.text("sää Oulu")
        await world.push(f"Tähdet lupaavat hyvää päivälle {day + 1}.")
        await world.wait(86400)
    await world.text("koodi", B)
    await world.subscribe(A, word="KUMMI")
    for number, option in ((A, "anna"), (B, "anna"), (C, "mikko")):
        await world.text(f"ääni {option}", number, to="16232")
    await world.post("/keywords/vote/rounds/1/freeze")
    await world.post("/keywords/vote/rounds/1/draws", winners=2)
    await world.text("sää Ii", NEVER_REPORTS)
    await world.text("Miksi minua veloitetaan?", C)
    await world.text("STOP", B)
    charges = (await world.get("/messages", number=A, paid="true"))["items"]
    await world.post(f"/charges/{charges[0]['id']}/refunds", why="Valitus", cents=50)
    month = {"month": "2026-12", "service": "horoscope"}
    await world.post("/refund-requests", msisdn=C, groups=[month], why="Lapsi oli tilannut.")
    await world.api("PUT", f"/subscribers/{NEVER_REPORTS}/block", json={})
    await world.wait(16 * 86400)
    await world.api("POST", "/statements", content=issue(world.network, plant=1).text)
    await world.push("Hyvää uutta vuotta!")


def kind_of(address):
    """The same for two pages that differ only in an id or in a filter."""
    parts = urlsplit(address)
    names = {name for name, _ in parse_qsl(parts.query)} - FILTERS
    return " ".join([re.sub(r"\d+", "N", parts.path.removeprefix("/console")), *sorted(names)])


@pytest.mark.parametrize("locale", ["en-GB", "fi-FI"])
async def test_axe_finds_nothing_and_no_page_scrolls_sideways(world, browse, locale):
    await do_business(world)
    page = await browse("admin", locale=locale)
    waiting = ["/console", f"/console/finance?{DAYS}", *UNLINKED]
    seen, faults = set(), []
    while waiting:
        if (kind := kind_of(address := waiting.pop(0))) in seen:
            continue
        seen.add(kind)
        answer = await page.goto(address)
        if not answer.ok and address not in UNLINKED:
            faults.append(f"{address}: status {answer.status}")
        faults += await look(page, f"{locale[:2]} {kind or 'overview'}")
        links = page.locator('a[href^="/console"]:not([href*="format="])')
        waiting += await links.evaluate_all("all => all.map(a => a.pathname + a.search)")

    await page.goto("/console")
    await page.set_viewport_size({"width": 1280, "height": 640})
    assert await page.locator("#menu").evaluate("menu => menu.scrollHeight <= menu.clientHeight")
    await page.set_viewport_size({"width": 390, "height": 780})
    await page.locator("[popovertarget=menu]").click()
    faults += await look(page, f"{locale[:2]} menu", ["phone"])
    await page.context.clear_cookies()
    await page.goto("/console/sign-in")
    faults += await look(page, f"{locale[:2]} sign-in")
    assert not faults, "\n".join(faults)
    assert len(seen) > 45
