"""The pages for imports, codes, statements, months and payments."""

import html
import re

import pytest

from engine.files.isolation import SMALL_BYTES
from engine.sandbox.statement import issue
from tests.console.looks import look
from tests.console.people import Person
from tests.world import NEVER_REPORTS, A, B

# Rows, the address that takes them, and how a page in Finnish and the API say what to do.
UNCLEAR = [
    ("puhelin\n401234567\n", "blocks", "puuttuvia etunollia", "add lost_zeros=true"),
    ("a;b\nx;y\n", "blocks", "kunkin sarakkeen merkitys", "column=number=HEADING"),
    (f"puhelin;estetty\n{A};ei\n", "blocks", "”Jätä pois”", 'column="ignore=estetty"'),
    (f"puhelin\n{A}\nYhteensä 5\n", "blocks", "luettelossa on 1 rivi.", 'row="3=ignore"'),
    (f"puhelin\n{A}\n", "channel:horoscope", "kohdassa ”Sovittu hinta”", "or price_cents)"),
    (f"puhelin;tila\n{A};hm\n", "channel:horoscope", "Tilaa ”hm” ei", 'status="hm=left"'),
    ("\0", "blocks", "Tallenna", "Save"),
]


@pytest.mark.parametrize("padding", [0, pytest.param(SMALL_BYTES, marks=pytest.mark.slow)])
async def test_a_files_faults_name_the_forms_fields_or_the_apis_parameters(world, padding):
    """With padding, the file is read in a process of its own."""
    person = await Person.signed_in(world, "operator")
    person.http.headers["Accept-Language"] = "fi"
    for rows, into, on_page, in_api in UNCLEAR:
        content = (rows + "\n" * padding).encode()
        form, files = {"csrf": person.csrf, "into": into}, {"file": ("a.csv", content)}
        page = (await person.http.post("/console/imports", data=form, files=files)).text
        path = "/imports/blocks" if into == "blocks" else "/channels/horoscope/imports"
        answer = (await world.api("POST", f"{path}?dry_run=true", content=content)).json()
        said = answer.get("detail") or answer["refused"][0]["reason"]
        assert on_page in html.unescape(page)
        assert in_api in said
        assert not re.search("--[a-z]", f"{page} {answer}")


async def test_payments_and_statements_can_be_sorted_and_filtered(world):
    await world.text("sää")
    for rows in (issue(world.network).text, "month;price;count\n2026-11;2,00;1\n"):
        await world.api("POST", "/statements", content=rows)
    for month, cents in (("2026-11", 300), ("2026-11", 100), ("2026-10", 200)):
        await world.post("/payments", month=month, amount_cents=cents, paid_on="2026-12-01")

    async def ids(path, **query):
        return [each["id"] for each in (await world.get(path, **query))["items"]]

    assert await ids("/payments", sort="amount") == [2, 3, 1]
    assert await ids("/payments", sort="-amount", month="2026-11") == [1, 2]
    assert await ids("/statements", sort="-period") == [1, 2]
    assert await ids("/statements", itemised=False) == [2]


@pytest.mark.parametrize("locale", ["en-GB", "fi-FI"])
async def test_the_pages_are_sound_with_a_file_on_them(world, browse, locale):
    await world.apply({"keywords.weather.code_pool": "gifts", "keywords.weather.reply": "{code}"})
    await world.api("POST", "/pools/gifts/codes", content="K-1\nK-2\nK-3\nK-4\n")
    for number in (A, B, NEVER_REPORTS):
        await world.text("sää", number)
    statement = issue(world.network).text
    await world.wait(20 * 86400)
    await world.post("/payments", month="2026-12", amount_cents=250, paid_on="2027-01-02")
    page, faults = await browse("admin", locale), []

    async def upload(path, rows):
        await page.goto(f"/console{path}")
        file = {"name": "a.csv", "mimeType": "text/csv", "buffer": rows.encode()}
        await page.locator("#file").set_input_files(file)
        await page.locator("main button[value=check]").click()
        await page.locator("#result .notice").wait_for()
        faults.extend(await look(page, f"{path} read {locale}"))

    await upload("/imports", f"Tilaajat\npuhelin;tila;nimi\n{A};hm;x\n401234567;active;y\n")
    await upload("/imports?into=pool:gifts", "koodi\nL-1\nL-2\nK-1\n#REF!\n")
    await upload("/finance/statements", statement)
    await page.locator("#result button[value=import]").click()
    await page.wait_for_url("**/statements/1")
    for path in (
        *("/finance/statements/1?settle=check&fail_missing=on", "/finance/statements"),
        *("/finance/months?close=2026-12", "/finance/payments", "/pools"),
    ):
        await page.goto(f"/console{path}")
        faults += await look(page, f"{path} {locale}")
    await page.locator("button[name=last_id]").first.click()
    await page.locator(".destructive").wait_for()
    assert faults + await look(page, f"withdrawal {locale}") == []
