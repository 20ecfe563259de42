"""Reading a gateway's statement, whose layout nobody has specified."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from zoneinfo import ZoneInfo

from billing.settlement import Line
from engine.errors import Refusal
from engine.files.cells import NUMBER_HEADINGS, cents_in, day_in, msisdn_in
from engine.files.tables import Row, Table, find_table, heading, read_sheets

_EUROS = ("", "eur", "inclvat", "eurinclvat", "sisalv")
ROLES: dict[str, Sequence[str]] = {
    "id": ("dlrid", "messageid", "deliveryid", "gatewayid", "id", "tunniste", "viestitunniste"),
    "number": (*NUMBER_HEADINGS, "recipient", "vastaanottaja"),
    "day": (
        "date",
        "day",
        "time",
        "timestamp",
        "delivered",
        "päivämäärä",
        "päivä",
        "pvm",
        "aika",
        "datum",
    ),
    "price": [
        a + b
        for a in (
            "price",
            "tariff",
            "unitprice",
            "charge",
            "hinta",
            "hintaluokka",
            "tariffi",
            "pris",
        )
        for b in _EUROS
    ],
    "amount": [
        a + b
        for a in ("amount", "gross", "total", "sum", "summa", "yhteensä", "veloitus", "belopp")
        for b in _EUROS
    ],
    "price_cents": ("pricecents", "tariffcents", "chargecents"),
    "amount_cents": ("amountcents", "grosscents", "totalcents"),
    "count": ("count", "quantity", "qty", "messages", "kpl", "määrä", "lkm", "viestejä", "antal"),
    "status": ("status", "tila", "result"),
}
_TOTAL = re.compile(r"(?i)(grand |sub-?|väli|kaikki )?(totals?|totalt|sum|summa|yhteensä|yht)\b")
_BILLED = ("delivered", "billed", "charged", "ok", "toimitettu", "veloitettu", "laskutettu")
_NOT_BILLED = re.compile(r".*(failed|cancelled|expired|error|epäonnistui|epäonnistunut)")

Layout = tuple[list[str], dict[str, str]]  # a header's headings, and the heading of each role


def locate(data: bytes, given: Mapping[str, str], remembered: Sequence[Layout]) -> Table:
    for role in given.keys() - ROLES.keys():
        raise Refusal(f"A column cannot be {role[:40]!r}. There is: {', '.join(ROLES)}.")
    sheets = read_sheets(data)
    tops = [list(map(heading, row.cells)) for rows in sheets for row in rows[:50]]
    mapped = dict(given) or next((roles for headings, roles in remembered if headings in tops), {})
    taken = set(map(heading, mapped.values()))
    names = {role: [each for each in known if each not in taken] for role, known in ROLES.items()}
    table = find_table(
        sheets, names | {role: [heading(text)] for role, text in mapped.items()}, mapped
    )
    found = set(table.columns) if table else set()
    has_price = found & {"price", "price_cents"}
    is_sound = (found >= {"number", "day"} or "id" in found) and (
        has_price or found & {"amount", "amount_cents"}
    )
    if table and (is_sound or (has_price and "count" in found)):
        return table
    widest = max(
        (row for rows in sheets for row in rows[:50]), key=lambda row: sum(map(bool, row.cells))
    )
    raise Refusal(
        "The columns were not recognised. An itemised statement needs id, or number and day, and "
        "a price; totals need price and count. Name them once, like --column price=HEADING. "
        f"The file has: {', '.join(map(str, widest.cells))[:300]}"
    )


def is_itemised(table: Table) -> bool:
    return "id" in table.columns or table.columns.keys() >= {"number", "day"}


def read_lines(table: Table, country: str, zone: ZoneInfo) -> list[Line]:
    """All or nothing: a match on part of a statement would show differences that are not there."""
    lines, faults = [], []
    for row in table.rows:
        try:
            if _counts(table, row) and (line := _line(table, row, country, zone)).amount_cents:
                lines.append(line)
        except Refusal as refusal:
            faults.append(f"Row {row.number}: {refusal}")
    if faults:
        more = [f"… and {len(faults) - 20} more."] * (len(faults) > 20)
        raise Refusal("\n  ".join(["The statement was not imported.", *faults[:20], *more]))
    return lines


def _counts(table: Table, row: Row) -> bool:
    """Not a total, a footnote, or a message that the gateway says it did not bill."""
    columns = table.columns
    keys = [
        r
        for r in (("id", "number", "day") if is_itemised(table) else ("price", "price_cents"))
        if r in columns
    ]
    marks = [row.text(columns[role]) for role in keys]
    filled = [str(cell) for cell in row.cells if cell != ""]
    is_note = len(filled) == 1 and len(filled[0].split()) > 1 and filled[0][0].isalpha()
    has_own_marks = all(mark and not _TOTAL.match(mark) for mark in marks)
    if is_note or not any(marks) or (not has_own_marks and any(_TOTAL.match(c) for c in filled)):
        return False
    status = heading(row.text(columns.get("status")))
    if "status" in columns and status not in _BILLED and not _NOT_BILLED.fullmatch(status):
        raise Refusal(
            f"Whether the status {row.text(columns['status'])[:40]!r} was billed is not known."
        )
    return not _NOT_BILLED.fullmatch(status)


def _line(table: Table, row: Row, country: str, zone: ZoneInfo) -> Line:
    columns = table.columns
    table.check_width(row)

    def money(role: str) -> int | None:
        if f"{role}_cents" in columns:
            return cents_in(row.cell(columns[f"{role}_cents"]), is_cents=True)
        return cents_in(row.cell(columns[role]), is_cents=False) if role in columns else None

    price, amount, count = money("price"), money("amount"), 1
    if "count" in columns and not is_itemised(table):
        count = cents_in(row.cell(columns["count"]), is_cents=True)
    amount = (price or 0) * count if amount is None else amount
    if abs(price or 0) > 10**8 or abs(amount) > (10**8 if is_itemised(table) else 10**15):
        raise Refusal("Its amount is too large to be real.")
    day: date | None = day_in(row.cell(columns["day"]), zone) if "day" in columns else None
    if day and not 2000 <= day.year < 3000:
        raise Refusal(f"{day} cannot be the day of a charge.")
    if not is_itemised(table):
        return Line(row.number, day, None, None, price or 0, count, amount)
    msisdn = msisdn_in(row, columns["number"], country) if "number" in columns else None
    gateway_id = row.text(columns.get("id"))[:255] or None
    return Line(row.number, day, msisdn, gateway_id, amount, 1, amount)
