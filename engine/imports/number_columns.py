"""Finding the phone numbers in a list: by their heading, or failing that by their look."""

import re
from functools import partial

from engine.errors import Refusal, phrase
from engine.files import words
from engine.files.cells import is_mobile, msisdn_in
from engine.files.layout import HEADER_WITHIN, Meaning, Suspicion, Table, top_rows
from engine.files.reader import Reader
from engine.files.tables import Row, Worksheet

_DAY = re.compile(r"\d+[./-]\d+[./-]\d{4}|\d{4}-\d\d-\d\d")
_DIGITS = re.compile(r"'?[+(]*\d[\d\s().\-]{5,20}")
_BETWEEN_NUMBERS = re.compile(r":::|[;,/\n]")  # Google's export has the first
_HINT = r"phone|mobil|gsm|msisdn|puh|kännykkä|^tel"


def meaning(country: str, *, also: str | None = None) -> Meaning:
    """Describes the column. Of `Phone` and `Mobile`, it is the one with more mobile numbers."""
    headings = words.MOBILE_HEADING, words.PHONE_HEADING, words.CONTACT_HEADING
    return Meaning(
        "number",
        (*headings, words.NUMBERED_HEADING, words.VAGUE_NUMBER_HEADING),
        prefers=partial(_has_mobile, country=country),
        also=also,
    )


def suspicions(country: str) -> list[Suspicion]:
    """Describes an unused column that has other mobile numbers than the rows' own."""
    is_full_of_mobiles: dict[tuple[str, int], bool] = {}

    def has_another(table: Table, row: Row, column: int) -> bool:
        own = {_ending(row.text(each)) for each in table.columns("number")}
        return _ending(row.text(column)) not in own and _has_mobile(row, column, country)

    def has_many(table: Table, row: Row, column: int) -> bool:
        """One customer id in many looks like a mobile by chance, so most of them must."""
        if (key := (table.sheet.name, column)) not in is_full_of_mobiles:
            found = [
                _has_mobile(each, column, country) for each in table.sample if each.cell(column)
            ]
            is_full_of_mobiles[key] = 2 * sum(found) > len(found)
        return is_full_of_mobiles[key] and has_another(table, row, column)

    return [
        Suspicion(_HINT, has_another, phrase("a second phone number"), "number"),
        Suspicion("", has_many, phrase("a second phone number"), "number"),
    ]


def numbers_in_cell(text: str) -> list[str]:
    """Splits a cell that has several numbers. Any other comes back whole."""
    parts = [part.strip() for part in _BETWEEN_NUMBERS.split(text[:300])]
    is_each_whole = all(sum(map(str.isdecimal, part)) >= 8 for part in parts)
    return parts if is_each_whole and len(text) <= 300 else [text]


def find_tables(reader: Reader, country: str) -> list[Table]:
    headed = {sheet.name: reader.finder.headed_table(sheet) for sheet in reader.sheets}
    has_headed, tables = any(headed.values()), []
    for sheet in reader.sheets:
        table = headed[sheet.name] or _by_look(reader, sheet, country)
        # A cover sheet may well have a contact's number on it.
        if table and (headed[sheet.name] or not has_headed or _is_a_list(table, country)):
            tables.append(table)
        else:
            reader.leave_out_sheet(sheet, phrase("It has no list of phone numbers."))
    if not tables:
        reader.ask_for_columns()
    return reader.only_chosen(tables)


def _by_look(reader: Reader, sheet: Worksheet, country: str) -> Table | None:
    """Takes the one column that holds phone numbers. The row above them may be its header."""
    top = top_rows(sheet)
    found = _places(top, country, lost_zeros=False) or _places(top, country, lost_zeros=True)
    told = {name for name, each in reader.choices.columns.items() if each == "number"}
    found = [(index, column) for index, column in found if not told or f"#{column + 1}" in told]
    if not found or (len({column for _, column in found}) > 1 and not told):
        return None
    first, column = found[0]
    # Above the first sound number, a row with digits there is a faulty row and not a title.
    first = next(i for i, row in enumerate(top) if i == first or _begins_a_number(row.text(column)))
    header = top[first - 1] if first and len(top[first - 1].filled()) > 1 else None
    table = reader.finder.table(sheet, header, top[first:], {column: "number"})
    return table if table.has("number") else None  # we may have been told that it is not


def _places(top: list[Row], country: str, *, lost_zeros: bool) -> list[tuple[int, int]]:
    return [
        (index, column)
        for index, row in enumerate(top[:HEADER_WITHIN])
        for column in range(min(len(row.cells), 50))
        if _is_number(row, column, country, lost_zeros)
    ]


def _begins_a_number(text: str) -> bool:
    return text[:2].strip("+(").isdigit()


def _is_a_list(table: Table, country: str) -> bool:
    column = table.columns("number")[0]
    count = sum(_is_number(row, column, country, lost_zeros=True) for row in table.sample)
    return 2 * count > table.sheet.row_count and (count > 1 or len(table.sample[0].filled()) == 1)


def _is_number(row: Row, column: int, country: str, lost_zeros: bool) -> bool:
    if _DAY.fullmatch(row.text(column)[:40]):
        return False
    try:
        return bool(msisdn_in(row, column, country, lost_zeros=lost_zeros))
    except Refusal:
        return False


def _has_mobile(row: Row, column: int, country: str) -> bool:
    return any(
        _DIGITS.fullmatch(text)
        and not _DAY.fullmatch(text)
        and (is_mobile(text, country) or (len(text) > 8 and is_mobile(f"0{text}", country)))
        for text in numbers_in_cell(row.text(column))
    )


def _ending(text: str) -> str:
    """Gives enough of a number to tell it from another, however its beginning is written."""
    return re.sub(r"\D", "", text[:64])[-7:]
