"""Reading a list of codes.

Any text can be a code, and whatever we take is sold to someone. So a heading, a total or a line of
a cover sheet has to be told from a code by its words, or by being unlike the codes around it.
"""

import re
from collections.abc import Sequence
from typing import IO

from engine.errors import Refusal, joined, phrase
from engine.files import words
from engine.files.choices import IGNORE, Choices, Lesson, option_advice
from engine.files.layout import Form, Meaning, Suspicion, Table, top_rows
from engine.files.reader import Reader, Sink
from engine.files.summary import Outcome
from engine.files.tables import Row, Worksheet
from engine.imports.row_totals import RowTotals

MOST_CHARACTERS = 100

_CODE = r"(codes?|koodit?|kod|koder|kood|koodid)"
_OF_WHAT = (
    r"(voucher|coupon|gift|giftcard|discount|promo|promotion|campaign|activation|redeem|redemption|"
    r"access|unique|pin|alennus|lahja|lahjakortti|lahjakortin|etu|kampanja|kuponki|aktivointi|"
    r"lunastus|tarjous|lataus|rabatt|kampanj|kupong|presentkorts?|värde|aktiverings|"
    r"soodus|kinke|kinkekaardi|kupongi|kampaania|aktiveerimis)"
)
_BARE = r"vouchers?|pin|coupons?|giftcards?|lahjakortti|lahjakortit|kuponki|kupong|presentkort"
_USED = r"(is)?(used|redeemed|sold)(at|on|date)?|käytetty|lunastettu|myyty|använd|inlöst|kasutatud"
_STATUSES = {
    "unused": r"|unused|new|active|valid|available|free|ok|käyttämätön|uusi|vapaa|voimassa|"
    r"aktiivinen|oanvänd|ny|aktiv|giltig|kasutamata|uus|kehtiv",
    "used": rf"{_USED}|expired|cancell?ed|void|vanhentunut|mitätöity|peruttu|utgången|aegunud",
}
_NAMES_CODES = re.compile(r"(?i)code|kood|koder|voucher|coupon|kortti|column|sarake")
_RUINED = re.compile(r"\d(?:[.,]\d+)?E\+\d+", re.IGNORECASE)


def _is_not_no(table: Table, row: Row, column: int) -> bool:
    return not words.says_no(row.text(column))


def _is_another_code(table: Table, row: Row, column: int) -> bool:
    return row.text(column) != row.text(table.column("code"))


FORM = Form(
    meanings=[
        Meaning("code", (_CODE, _OF_WHAT + _CODE, _BARE)),
        Meaning("used", (_USED,)),
        Meaning("status", ("status|tila|olek|staatus",)),
    ],
    is_enough=lambda meanings: "code" in meanings,
    needs=phrase("A list of codes needs a column of codes."),
    suspicions=[
        Suspicion(
            rf"^({_OF_WHAT}?{_CODE}|pin)\d?$", _is_another_code, phrase("more codes"), "code"
        ),
        Suspicion(r"^used|redeemed|käytetty|lunastettu|inlöst", _is_not_no, phrase("use"), "used"),
    ],
    statuses=list(_STATUSES),
    rows=("code", IGNORE),
)


def read_codes(
    file: IO[bytes], sink: Sink, *, choices: Choices, lessons: Sequence[Lesson] = ()
) -> Outcome:
    """Passes each code to `sink` once."""
    reader = Reader(file, sink, FORM, choices, lessons)
    for table in _find_tables(reader):
        _CodeList(reader, table).read()
    return reader.finish()


def _find_tables(reader: Reader) -> list[Table]:
    """Prefers sheets with a header, and then those whose rows look like codes."""
    headed = [table for sheet in reader.sheets if (table := reader.finder.headed_table(sheet))]
    others = [s for s in reader.sheets if all(s is not table.sheet for table in headed)]
    plain = [table for sheet in others if (table := _without_header(reader, sheet))]
    tables = headed + plain
    if len(reader.sheets) > 1 and not reader.choices.sheets:
        likely = [table for table in tables if _looks_like_codes(table)]
        tables = likely or headed
    for sheet in reader.sheets:
        if all(sheet is not table.sheet for table in tables):
            reader.leave_out_sheet(sheet, phrase("It has no list of codes."))
    if not tables:
        reader.ask_for_columns()
    return reader.only_chosen(tables)


def _without_header(reader: Reader, sheet: Worksheet) -> Table | None:
    top = top_rows(sheet)
    rows = [row for row in top if not words.total_label(row) and not _split_by_its_comma(row, 0)]
    filled = {column for row in rows for column, cell in enumerate(row.cells) if cell != ""}
    table = reader.finder.table(sheet, None, top, {min(filled, default=0): "code"})
    return table if table.has("code") and (len(filled) <= 1 or table.told) else None


def _looks_like_codes(table: Table) -> bool:
    texts = [row.cell(table.column("code")) for row in table.sample]
    return 2 * sum(not _is_prose(str(text)) for text in texts if text != "") > len(texts)


def _is_prose(text: str) -> bool:
    """Tells whether it has a word that a person would write, and not a generator of codes."""
    parts = text[:200].split()
    if len(parts) == 1:
        return text.rstrip(":.").isalpha() and text[1:].islower()
    return any(
        len(part) > 2 and part.strip(":.,").isalpha() and part[1:].islower() for part in parts
    )


def _split_by_its_comma(row: Row, column: int) -> bool:
    return bool(_RUINED.fullmatch(f"{row.text(column)},{row.text(column + 1)}"))


def _kinds_of_character(text: str) -> set[str]:
    tests = {"digit": str.isdecimal, "lower": str.islower, "upper": str.isupper}
    return {next((name for name, test in tests.items() if test(each)), each) for each in text}


def _is_unlike(first: str, rest: Sequence[str]) -> bool:
    """Tells whether it lacks what all the rest have, or has what none of them has."""
    if not rest:
        return False
    own, theirs = _kinds_of_character(first), list(map(_kinds_of_character, rest))
    in_all, in_any = set.intersection(*theirs), set.union(*theirs)
    if _NAMES_CODES.search(first) and not any(map(_NAMES_CODES.search, rest)):
        return True
    lengths = set(map(len, rest))
    has_odd_length = len(rest) > 2 and len(lengths) == 1 and len(first) not in lengths
    if "digit" in own:  # a heading seldom has one, so it takes more to doubt this
        return bool(own - in_any) and (has_odd_length or "lower" in own - in_any)
    most_have_digits = 2 * sum("digit" in each for each in theirs) > len(rest)
    is_longer_or_shorter = len(first) not in lengths and most_have_digits
    return bool(own - in_any or in_all - own) or has_odd_length or is_longer_or_shorter


class _CodeList:
    def __init__(self, reader: Reader, table: Table) -> None:
        self._reader = reader
        self._table = table
        self._column = table.columns("code")[0]
        self._totals = RowTotals(reader, table, self._column)
        self._sample = [(row.number, row.text(self._column)[:200]) for row in table.sample]
        prose = sum(_is_prose(text) for _, text in self._sample)
        self._codes_are_words = 2 * prose > len(self._sample) or prose > 5
        # A spreadsheet keeps fifteen digits of a number, and makes the rest zeros.
        self._ends_are_lost = len(self._sample) > 3 and all(
            re.fullmatch(r"[1-9]\d{14}0+", text) for _, text in self._sample
        )
        self._has_taken = False

    def read(self) -> None:
        reader, table = self._reader, self._table
        for row in reader.rows(table):
            is_vouched_for = reader.told_about(table.sheet, row) == "code"
            if not is_vouched_for and self._is_total(row):
                self._totals.add(row)
            elif not is_vouched_for and self._is_heading(row):
                reader.leave_out(table, row, phrase("The header again"))
            else:
                if is_vouched_for or not self._is_title(row):
                    self._totals.count_row()
                try:
                    self._take(row, is_vouched_for)
                except Refusal as refusal:
                    reader.refuse(table, row, self._column, refusal)
        self._totals.check()

    def _is_total(self, row: Row) -> bool:
        """`TOTAL-7K2P` is a code, and so is one beside which a column says `Total Fitness`."""
        label, code = words.total_label(row), row.text(self._column)
        if label is None:
            return False
        if label == code[:100]:
            return words.is_total_word(label) or " " in label or ":" in label
        return not code or (words.is_total_word(label) and code.isdecimal() and len(code) < 8)

    def _is_title(self, row: Row) -> bool:
        return not self._codes_are_words and _is_prose(row.text(self._column))

    def _is_heading(self, row: Row) -> bool:
        code = row.text(self._column)
        return code.isalpha() and bool(re.fullmatch(_CODE, code.lower()))

    def _take(self, row: Row, is_vouched_for: bool) -> None:
        reader, table, code = self._reader, self._table, row.text(self._column)
        self._check_form(row, code)
        self._check_unused(row)
        if not is_vouched_for:
            self._check_likeness(row, code)
        self._has_taken = True
        reader.take(table, row, [code] * reader.is_new(code), lambda: {"code": code})

    def _check_form(self, row: Row, code: str) -> None:
        if not code:
            raise Refusal(phrase("It has no code."))
        is_ruined = _RUINED.fullmatch(code) or _split_by_its_comma(row, self._column)
        if is_ruined or self._ends_are_lost or not isinstance(row.cell(self._column), str):
            raise Refusal(phrase("A spreadsheet took it for a number, and may have changed it."))
        if re.fullmatch(r"#[A-ZÄÖ/0 ]+[!?]|#N/A|[\W_]+", code):
            raise Refusal(phrase("It is a spreadsheet's error or a rule, and not a code."))
        if not code.isprintable():
            raise Refusal(
                phrase("It has a tab, a line break or another character that cannot be seen.")
            )
        if len(code) > MOST_CHARACTERS or (" " in code and not self._table.header):
            raise Refusal(
                phrase("A code is up to 100 characters, with spaces only under a header.")
            )
        self._table.check_width(row)
        if not (self._table.header or self._table.told) and len(row.filled()) > 1:
            raise Refusal(phrase("It has several cells, and the other rows have one."))

    def _check_unused(self, row: Row) -> None:
        used = row.text(self._table.column("used"))
        if used and not words.says_no(used):
            raise Refusal(phrase("The file says that it has been used: {used!r}.", used=used[:40]))
        if self._table.has("status") and self._reader.status_of(self._table, row, _known) == "used":
            raise Refusal(
                phrase("Its status is {text!r}.", text=row.text(self._table.column("status"))[:40])
            )

    def _check_likeness(self, row: Row, code: str) -> None:
        if not self._has_taken and not self._table.header:
            later = (text for number, text in self._sample if number > row.number)
            rest = [text for text in later if text and " " not in text]
            if not self._codes_are_words:
                rest = [text for text in rest if not _is_prose(text)]
            if _is_unlike(code, rest):
                why = phrase("is unlike the codes below it, and may be a heading")
                self._reader.ask_about_row(self._table.sheet, row, why, FORM.rows[::-1])
        elif self._is_remark(code):
            name = self._reader.row_name(self._table.sheet, row)
            page = phrase("If it is a code, import it in a file of its own.")
            advice = option_advice("If it is a code, add {row}.", page, row=f'"{name}=code"')
            why = phrase("It reads like a remark, and the other codes do not.")
            raise Refusal(joined([why, advice]))

    def _is_remark(self, code: str) -> bool:
        """Among random letters, one code in many spells a word, but it has the others' length."""
        if self._codes_are_words or not (code.isalpha() or _is_prose(code)):
            return False
        others = [text for _, text in self._sample if text != code]
        if not _is_prose(code):
            is_odd = (len(text) != len(code) and not text.isalpha() for text in others)
            return len(others) > 3 and all(is_odd)
        return " " in code or not any(len(x) == len(code) and x != x.upper() for x in others)


def _known(status: str) -> str | None:
    return next((name for name, known in _STATUSES.items() if re.fullmatch(known, status)), None)
