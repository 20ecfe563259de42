"""The journal, closing on a revision, the month's documents, and what is owed."""

import asyncio
import io
import zipfile
from collections import Counter
from datetime import date

import pypdfium2
import pytest
from defusedxml import ElementTree

from engine.files import pdf
from engine.files.document import Document, Section
from tests.console.people import Person
from tests.world import START, A, B, C, milliseconds

SEVENTY = [{"since": date(2026, 1, 1), "percent": 70}]
BOTH = {"from": "2026-12-01", "to": "2027-01-31"}
MARKUP = 'Šõü & <b>Åke</b> "€"'


@pytest.fixture
async def closed(world):
    """December is closed. January has a sale, and a refund and a late delivery of December's."""
    await world.apply(
        {
            "company.name": MARKUP,
            "revenue_shares": SEVENTY,
            "accounts.method": "commission",
            "accounts.vat_code": "KOMY",
            "accounts.commission_vat_code": "our own",
            "accounts.rates": [{"percent": 13.5, "revenue": "3001"}],
            "keywords.weather.vat_percent": 13.5,
            "keywords.weather.cost_centre": MARKUP,
        }
    )
    for number in (A, B, C):
        await world.text("sää", number)
        await world.text("ääni", number, "16232")
    late = await world.mo("sää")
    assert (late.headers["X-Pipe-Charge"], "X-Pipe-Vat" in late.headers) == ("200", False)
    world.clock.advance(20 * 86400)
    world.closing = await world.post("/months/2026-12/close")
    await world.report(late, dlrdt=milliseconds(START))
    votes = await world.column("SELECT message_id FROM ledger_entries WHERE service = 'vote'")
    await world.post(f"/charges/{votes[0]}/refunds", why="Complaint")
    await world.text("ääni", to="16232")
    await world.text("ääni", B, "16232")
    return world


async def download(world, path, **params):
    answer = await world.api("GET", path, params=params)
    assert answer.status_code == 200, answer.text
    return answer.content


async def journal(world, **period):
    rows = (await world.get("/reports/journal", **period))["rows"]
    return [(r["voucher"], r["account"], r["debit_cents"] - r["credit_cents"]) for r in rows]


def text_of(content):
    return "\n".join(
        page.get_textpage().get_text_range() for page in pypdfium2.PdfDocument(content)
    )


async def test_a_closed_month_keeps_its_books_and_its_adjustments_keep_its_share(closed):
    async def december():
        return [
            await download(closed, path, month="2026-12")
            for path in ("/reports/journal", "/reports/payout")
        ] + [await download(closed, f"/months/2026-12/{form}") for form in ("pdf", "netvisor")]

    before = await december()
    assert await journal(closed, month="2026-12") == [
        *((1, "1700", 400), (1, "3001", -529), (1, "2939", -71), (1, "4450", 159), (1, "1763", 41)),
        *((2, "1700", 210), (2, "3000", -239), (2, "2939", -61), (2, "4450", 72), (2, "1763", 18)),
    ]
    await closed.apply(
        {
            "revenue_shares": [{"since": date(2026, 1, 1), "percent": 50}],
            "accounts": {"method": "share", "revenue": "3999"},
            "vat_rates": [{"since": date(2026, 1, 1), "percent": 30}],
            "company.name": "Another",
            "keywords.weather.cost_centre": "Elsewhere",
        }
    )
    assert await december() == before
    # December's late 2,00 € and refunded 1,00 € go at 70 %, and January's 2,00 € at 50 %.
    assert [line for line in await journal(closed, month="2027-01") if line[1] == "3999"] == [
        (3, "3999", -123),
        (4, "3999", -80),
        (5, "3999", 56),
    ]


async def test_each_method_balances_and_agrees_with_the_billing_and_payout_reports(closed):
    billing = (await closed.get("/reports/billing", month="2027-01"))["totals"]
    payout = (await closed.get("/reports/payout", month="2027-01"))["totals"]["payout_cents"]
    assert (billing["gross_cents"], billing["vat_cents"], payout) == (300, 44, 179)
    for method in ("gross", "commission", "share"):
        await closed.apply({"accounts.method": method, "accounts.rates": []})
        by_voucher, by_account = Counter(), Counter()
        for voucher, account, cents in await journal(closed, month="2027-01"):
            by_voucher[voucher] += cents
            by_account[account] += cents
        assert dict(by_voucher) == {3: 0, 4: 0, 5: 0}
        if method == "share":
            assert -by_account["3000"] == payout
        else:
            assert (-by_account["3000"], -by_account["2939"]) == (256, 44)
            assert by_account["4450"] == (256 - payout if method == "commission" else 0)
        owed = (await closed.get("/payments/owed"))["rows"][0]["owed_cents"]
        assert by_account["1700"] == (300 if method == "gross" else owed)


async def test_a_voucher_has_the_same_number_in_every_export(closed):
    at_once = (journal(closed, month=month) for month in ("2027-01", "2026-12", "2027-01"))
    january, december, again = await asyncio.gather(*at_once)
    assert (again, await journal(closed, **BOTH)) == (january, december + january)
    assert {n for n, *_ in await journal(closed, **BOTH | {"from": "2027-01-02"})} == {4}
    await closed.text("sää")  # a new voucher, whose rate sorts before those of the others
    assert [n for n, account, _ in await journal(closed, month="2027-01") if account == "1700"] == [
        *(3, 4, 5, 6)
    ]


async def test_a_month_is_not_closed_on_a_method_that_cannot_book_it(world):
    await world.text("sää")
    shares = [{"since": date(2026, 1, 1), "price_cents": 95, "percent": 70}]
    await world.apply({"accounts.method": "share", "revenue_shares": shares})
    world.clock.advance(20 * 86400)
    for method, path in (("POST", "/months/2026-12/close"), ("GET", "/reports/journal")):
        answer = await world.api(method, path, params={"month": "2026-12"})
        assert "No revenue share covers 2,00 € of 2026-12" in answer.json()["detail"]
    assert (await world.api("GET", "/months/2026-12/netvisor")).status_code == 409
    assert "Draft of" in text_of(await download(world, "/months/2026-12/pdf"))
    await world.apply({"accounts.method": "gross"})
    assert "covers 2,00 €" in (await world.post("/months/2026-12/close"))["warning"]
    [balance] = (await world.get("/payments/owed"))["rows"]
    assert (balance["basis"], balance["owed_cents"]) == ("unknown", None)
    await statement(world, "price;count\n2,00;1\n", {200: 100}, month="2026-12")
    [balance] = (await world.get("/payments/owed"))["rows"]
    assert (balance["basis"], balance["owed_cents"]) == ("statement", 126)


async def test_the_pdf_and_the_netvisor_export_have_the_months_figures_and_text_as_text(closed):
    await statement(closed, "price;count\n2,00;4\n1,00;2\n", {}, month="2026-12")
    text = text_of(await download(closed, "/months/2026-12/pdf")).replace("\xa0", " ")
    for said in (
        MARKUP,
        closed.closing["checksum"],
        "Closed by token tests",
        "13,5 % 3 5,29 € 0,71 € 6,00 €",
        "vote 3 2,39 € 0,61 € 3,00 €",
        "Amount differs 1 3,00 € 2,00 €",
        "Signature",
    ):
        assert said in text
    january = text_of(await download(closed, "/months/2027-01/pdf")).replace("\xa0", " ")
    assert ("2026-12 0 0,96 € 0,04 € 1,00 €" in january, "Signature" in january) == (True, False)

    archive = zipfile.ZipFile(io.BytesIO(await download(closed, "/months/2026-12/netvisor")))
    assert archive.namelist() == ["2026-12-voucher-1.xml", "2026-12-voucher-2.xml"]
    [voucher] = ElementTree.fromstring(archive.read(archive.namelist()[0]))
    assert [(each.tag, each.text) for each in voucher[:5]] == [
        ("calculationmode", "net"),
        ("voucherdate", "2026-12-31"),
        ("number", "1"),
        ("description", "SMS revenue 2026-12"),
        ("voucherclass", "Tuodut tapahtumat"),
    ]
    shown = ("linesum", "accountnumber", "vatpercent", "dimension/dimensionitem")
    assert [
        (*map(line.findtext, shown), line.find("vatpercent").get("vatcode")) for line in voucher[5:]
    ] == [
        ("4,00", "1700", "0", None, "NONE"),
        ("-5,29", "3001", "13,5", MARKUP, "KOMY"),
        ("-0,71", "2939", "0", None, "NONE"),
        ("1,59", "4450", "25,5", MARKUP, None),
        ("0,41", "1763", "0", None, "NONE"),
    ]


def test_a_long_table_goes_on_over_pages_and_loses_no_letter():
    rows = [(f"{'Ž' * 56}{n:04}", "1 000 000 000 000,00 €") for n in range(60)] + [("Ж\x85", "")]
    section = Section(title="<i>", headings=["Service", "Gross"], rows=rows, total=["Total", "1"])
    document = Document(
        title="T", issuer=["x" * 255], facts=[("a", "&lt;")], sections=[section],
        to_fill_in=["Signature"], footer="f",
    )  # fmt: skip
    text = text_of(pdf.render(document))
    assert (text.count("Ž"), text.count("x")) == (56 * 60, 255)
    for said in ("<i>", "&lt;", "[U+0416][U+0085]", "Page 1 of "):
        assert said in text


async def test_the_pdf_shows_a_short_payout_and_what_is_booked_by_each_method(world):
    await world.apply({"revenue_shares": SEVENTY, "keywords.weather.vat_percent": 13.5})
    for number in (A, B, C):
        await world.text("sää", number)
    await statement(world, "price;count\n2,00;3\n", {200: 300}, [("Fee", 50)], month="2026-12")
    texts = {}
    for method in ("gross", "commission", "share"):
        await world.apply({"accounts.method": method})
        content = await download(world, "/months/2026-12/pdf")
        texts[method] = text_of(content).replace("\xa0", " ")
        assert "On the statement 3,00 €" in texts[method]
        assert "Difference from what we expected −1,20 €" in texts[method]
    # 6,00 € less a commission of 1,59 € and its VAT at 25.5 %, or 3,70 € and its VAT at 13.5 %.
    assert all("with VAT 4,00 €" in texts[each] for each in ("gross", "commission"))
    assert all(each in texts["share"] for each in ("with VAT 4,20 €", "Revenue 3,70 €", "VAT 0,50"))


async def statement(world, content, payouts, fees=(), **params):
    """Imports it, and gives its lines those payouts by price."""
    answer = await world.api("POST", "/statements", content=content, params=params)
    assert answer.is_success, answer.text
    number = answer.json()["id"]
    for price, cents in payouts.items():
        query = "UPDATE statement_lines SET payout_cents = $3 WHERE (statement_id, price_cents) = "
        await world.rows(query + "($1, $2)", number, price, cents)
    for row, (label, cents) in enumerate(fees, 100):
        query = "INSERT INTO statement_fees VALUES ($1, $2, $3, $4)"
        await world.rows(query, number, row, label, cents)
    return f"/statements/{number}/payout"


async def test_a_statements_payout_is_held_against_ours(closed):
    async def check(payouts, fees=()):
        await closed.rows("DELETE FROM statement_fees")
        totals = "price;count\n2,00;4\n1,00;3\n"
        found = await closed.get(await statement(closed, totals, payouts, fees, month="2026-12"))
        return [(row["result"], row["difference_cents"]) for row in found["rows"]], found

    # The late delivery counts, though it was posted in January, and the refund does not.
    rows, found = await check({})
    assert (rows, found["totals"]["expected_cents"]) == ([("not_stated", None)] * 2, 167 + 493)
    assert (await check({100: 167, 200: 493}))[0] == [("agreed", 0)] * 2
    assert (await check({100: 3 * 56, 200: 4 * 123}))[0] == [("rounding", 1), ("rounding", -1)]
    rows, found = await check({100: 167, 200: 423}, [("=Monthly fee", 50)])
    assert rows == [("agreed", 0), ("differs", -70), ("fee", -50)]
    assert (found["totals"]["difference_cents"], found["warning"]) == (-120, None)
    assert "with VAT" in (await check({100: 210, 200: 533}))[1]["warning"]
    await closed.apply({"accounts.statement_includes_vat": True})
    assert (await check({100: 210, 200: 533}))[0] == [("agreed", 0)] * 2


async def test_what_is_owed_is_the_payout_less_fees_and_payments(closed):
    async def owed():
        return {
            row["month"]: row["owed_cents"] for row in (await closed.get("/payments/owed"))["rows"]
        }

    async def pay(cents, **fields):
        body = {"month": "2026-12", "amount_cents": cents, "paid_on": "2027-01-05"} | fields
        return (await closed.api("POST", "/payments", json=body)).status_code

    january = (await owed())["2027-01"]
    assert (await owed())["2026-12"] == 400 + 210
    # A corrected statement replaces the first. One line after midnight does not move its fee.
    await statement(closed, "price;count\n2,00;3\n", {}, [("Fee", 999)], month="2026-12")
    lines = f"date;number;price\n17.12.2026;{A};2,00\n17.12.2026;{B};2,00\n1.1.2027;{C};2,00\n"
    await statement(closed, lines, {}, [("Fee", 60), ("Support", 40)])
    assert await owed() == {"2026-12": 610 - 126, "2027-01": january}
    assert [await pay(400), await pay(400), await pay(100), await pay(-16)] == [201, 409, 201, 201]
    for wrong in (
        {"amount_cents": 0},
        {"amount_cents": 10**30},
        {"amount_cents": 1.5},
        {"month": "2026-13"},
        {"month": "2027-02"},
        {"paid_on": "2027-01-07"},
        {"paid_on": "5.1.2027"},
        {"reference": "a\0b"},
        {"reference": "x" * 201},
    ):
        assert await pay(1, **wrong) in (400, 422), wrong
    assert (await owed())["2026-12"] == 0
    person = await Person.signed_in(closed, "finance")
    form = {"month": "2027-01", "amount": "0,50", "paid_on": "2027-01-06", "reference": "<b>"}
    assert (await person.post("/finance/payments", **form)).status_code == 303
    assert "&lt;b&gt;" in (await person.get("/finance/payments")).text
    assert (await owed())["2027-01"] == january - 50
