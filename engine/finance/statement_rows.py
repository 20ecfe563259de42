"""Telling what each row of a statement is.

| A row with money in it is | If |
|---|---|
| a total | it says so, and is not also a whole line of traffic that adds up by itself |
| traffic | it names a message, or has a count, and no label says otherwise |
| a fee or a credit note | its label says so. A negative sum with no label is a credit note too |
| derived | its label names the VAT, a commission or the sum to be paid out |
| a total after all | it has no price, and equals the rows above it or those with its label |
| unclear | none of those holds. It stops the import, since no money may be dropped |
"""

import re
from datetime import date
from decimal import Decimal
from enum import Enum, auto

from engine.errors import Refusal, phrase
from engine.files import styles, words
from engine.files.cells import count_in, decimal_in, is_figure, is_money
from engine.files.choices import Choices
from engine.files.layout import Table
from engine.files.tables import Row, heading
from engine.finance import statement_form as form
from engine.finance.statement_totals import Figures, Totals

_MONEY_IN_TEXT = re.compile(
    r"(?i)[-−]?\d{1,3}(?:\s?\d{3})*(?:[.,]\d\d$|(?:[.,]\d\d)?(?=\s?(?:€|eur\b|euro)))"
)
_WORD = re.compile(r"[^\W\d_]{3}")


class RowKind(Enum):
    TRAFFIC = auto()
    CREDIT = auto()
    FEE = auto()
    TOTAL = auto()
    DERIVED = auto()
    NOTE = auto()
    UNCLEAR = auto()


class StatementTable:
    """A table of a statement, with its columns looked up and their styles settled."""

    def __init__(self, table: Table, choices: Choices) -> None:
        _drop_needless_meanings(table)
        self.table = table
        self.is_itemised = form.is_itemised(table.meanings.values())
        self.id, self.number, self.day, self.month, self.count = map(
            table.column, ("id", "number", "day", "month", "count")
        )
        self.price, self.amount, self.payout = (
            next((column for each in meanings for column in table.columns(each)), None)
            for meanings in (form.PRICES, form.AMOUNTS, form.PAYOUTS)
        )
        figures = [c for c in (self.price, self.count, self.amount, self.payout) if c is not None]
        self.styles = styles.settle(table.body(), self.day, figures, choices)
        self.is_headed_without_vat = table.has("net_price", "net_amount")
        self._mark = choices.decimal_mark
        self._keys = [each for each in (self.id, self.number, self.day) if each is not None]
        self._under_money = [] if table.meanings else _columns_headed_as_money(table.sample)

    def figures(self, row: Row) -> Figures:
        price, amount, payout = (
            self._cents(row, c) for c in (self.price, self.amount, self.payout)
        )
        count = self._count(row, price, amount) if self._has_figure(row, self.count) else None
        if payout is not None and self.table.has("unit_payout") and not self.table.has("payout"):
            payout = None if words.total_label(row) else payout * (1 if count is None else count)
        if price is None and amount is None and payout is None and not self.names_a_message(row):
            return Figures(count=count, amount=None if count else self.loose_money(row))
        return Figures(price, count, amount, payout)

    def loose_money(self, row: Row) -> Decimal | None:
        """Finds the largest sum that is outside the columns for money, or inside a label."""
        cells = [cell for cell in row.cells if is_money(cell)]
        label = label_of(row)
        if not cells:  # whole euros look like any other number, so something must vouch for them
            is_named = form.FEE.search(label) or _is_credit(label)
            near = row.cells if is_named else map(row.cell, self._under_money)
            cells = [cell for cell in near if is_figure(cell) and decimal_in(cell, self._mark)]
            if len(cells) > 1:
                raise Refusal(phrase("It has several numbers. Write its sum like 50,00."))
        # A sentence may mention a price, but a few words and a sum are an entry.
        is_entry = len(label.split()) <= 5 and re.search(r"(?i)(€|eur)$", label)
        if not cells and (is_entry or words.total_label(row) or _has_known_label(label)):
            cells = [*_MONEY_IN_TEXT.findall(label)]
        return max((100 * decimal_in(cell, self._mark) for cell in cells), key=abs, default=None)

    def _has_figure(self, row: Row, column: int | None) -> bool:
        """A row's label may be in a column for figures, if that is the first column."""
        cell = row.cell(column)
        if cell in ("", "-", "–", "—"):
            return False
        if not isinstance(cell, str) or not _WORD.match(cell) or is_figure(cell):
            return True
        return cell != row.filled()[0] and not words.total_label(row)

    def _cents(self, row: Row, column: int | None) -> Decimal | None:
        if column is None or not self._has_figure(row, column):
            return None
        figure = decimal_in(row.cell(column), self.styles.marks[column])
        return figure if self.table.meanings[column].endswith("_cents") else figure * 100

    def _count(self, row: Row, price: Decimal | None, amount: Decimal | None) -> int:
        """`4,000` is four or four thousand. The row's own amount may show which."""
        assert self.count is not None
        cell = row.cell(self.count)
        if price and amount and re.fullmatch(r"\d{1,3}[.,]000", str(cell)):
            for count in (count_in(cell, "comma"), count_in(cell, "point")):
                if price * count == amount:
                    return count
        return count_in(cell, self.styles.marks[self.count])

    def names_a_message(self, row: Row) -> bool:
        if not self.is_itemised:
            return False
        number, its_id = row.text(self.number), row.text(self.id)
        if sum(map(str.isdecimal, number[:40])) >= 5 and not _WORD.search(number):
            return True
        is_label = " " in its_id or (its_id.rstrip(":").isalpha() and _has_known_label(its_id))
        is_remark = " " in its_id and len(row.filled()) == 1
        return bool(its_id) and not is_remark and (self._has_all_keys(row) or not is_label)

    def _has_all_keys(self, row: Row) -> bool:
        texts = [row.text(column) for column in self._keys]
        is_only_words = len(texts) == 1 and (" " in texts[0] or texts[0].rstrip(":").isalpha())
        if is_only_words and _has_known_label(texts[0]):
            return False
        return all(texts) and not words.total_label(Row(row.number, [*texts]))

    def adds_up(self, row: Row, figures: Figures) -> bool:
        """Tells whether the row is a whole line of traffic, with nothing borrowed from another."""
        if self.is_itemised:
            has_day = self.day is None or _is_day_like(row.cell(self.day))
            return self.names_a_message(row) and has_day
        if figures.count is None or (figures.price is None and self.price is not None):
            return False
        if figures.price is None or figures.amount is None:
            return True
        return abs(figures.price * figures.count - figures.amount) <= abs(figures.count) / 2

    def kind_of(self, row: Row, figures: Figures, totals: Totals) -> RowKind:
        if self._may_be_a_total_in_other_words(row, figures, totals):
            return RowKind.UNCLEAR
        if self.is_itemised and self._has_all_keys(row) and self.names_a_message(row):
            return RowKind.TRAFFIC
        label, adds_up = label_of(row), self.adds_up(row, figures)
        sums = self.as_total(figures)
        if total := words.total_label(row):
            is_derived = form.is_derived(label) and not form.WITH_VAT.search(label)
            if is_derived and not adds_up and not totals.covers_rows_above(sums):
                return RowKind.DERIVED
            if words.is_total_word(total) or not adds_up:
                return RowKind.TOTAL
            # `Total Fitness` may equal the rows above it by chance, but `Total Elisa` names them.
            if totals.covers_rows_above(sums) and not totals.has_seen(total):
                rest = words.beside_total_word(total)
                names_them = (
                    totals.has_seen(rest) or total.startswith(rest) or not _WORD.search(rest)
                )
                return RowKind.TOTAL if names_them else RowKind.UNCLEAR
        if self.names_a_message(row):
            return RowKind.TRAFFIC
        money = next((x for x in (figures.amount, figures.price, figures.payout) if x), None)
        if money is None and not figures.count:
            return RowKind.NOTE
        return self._kind_by_label(row, figures, totals, money)

    def _may_be_a_total_in_other_words(self, row: Row, figures: Figures, totals: Totals) -> bool:
        """Tells whether a row that would pass for traffic has the sums of all those above it."""
        if totals.rows < 2:
            return False
        if self.is_itemised:
            if self.number is not None or self.as_total(figures).amount != totals.amount:
                return False
            is_real_id = re.fullmatch(r"\S*\d\S*", row.text(self.id)[:255])
            has_the_sums = not is_real_id and bool(row.cell(self.id) or row.cell(self.day))
        else:
            has_the_sums = (figures.price, figures.count) == (totals.prices, totals.count)
        return has_the_sums and not words.total_label(row)

    def is_another_header(self, row: Row) -> bool:
        """Tells whether a second table, with other columns, begins at this row."""
        if any(not isinstance(c, str) or c[:1].isdecimal() for c in row.cells):
            return False
        texts = row.filled()
        if len(texts) < 2 or any(map(is_figure, texts)):
            return False
        return 2 * sum(map(form.FORM.is_heading, texts)) >= len(texts)

    def _kind_by_label(
        self, row: Row, figures: Figures, totals: Totals, money: Decimal | None
    ) -> RowKind:
        label, adds_up = label_of(row), self.adds_up(row, figures)
        is_negative = (money or 0) < 0 or (figures.count or 0) < 0
        # Subscribers can buy a service called `Monthly fee` too, but not just the once.
        if money and form.FEE.search(label) and (abs(figures.count or 1) == 1 or not adds_up):
            return RowKind.FEE
        if _is_credit(label) and not is_negative:
            return RowKind.UNCLEAR
        if adds_up and figures.price is not None:
            return RowKind.TRAFFIC
        if _is_credit(label):
            return RowKind.TRAFFIC if figures.count and figures.price else RowKind.CREDIT
        if form.is_derived(label) and not figures.count:
            return RowKind.DERIVED
        sums = self.as_total(figures)
        is_like_a_total = totals.covers_rows_above(sums)
        if figures.count and not self.is_itemised and (label or figures.price is not None):
            return RowKind.UNCLEAR if is_like_a_total and totals.rows > 1 else RowKind.TRAFFIC
        if self.is_itemised and _is_day_like(row.cell(self.day)):
            return RowKind.TRAFFIC if self.number is None else RowKind.UNCLEAR
        if (is_like_a_total and not label) or totals.is_sum_of_its_label(label, sums):
            return RowKind.TOTAL
        return RowKind.CREDIT if is_negative and not label else RowKind.UNCLEAR

    def as_total(self, figures: Figures) -> Figures:
        """Gives what a total would say. In an itemised statement, prices are summed as they are."""
        if figures.amount is None and self.is_itemised:
            return Figures(None, figures.count, figures.price, figures.payout)
        return figures


def _columns_headed_as_money(rows: list[Row]) -> list[int]:
    headers = (row for row in rows if len(row.filled()) > 1 and not any(map(is_figure, row.cells)))
    return [
        column
        for row in headers
        for column in range(len(row.cells))
        if row.text(column) == "€"
        or ((name := heading(row.text(column))) and form.MONEY_HEADING.fullmatch(name))
    ]


def label_of(row: Row) -> str:
    """Joins the row's words."""
    texts = (cell[:200] for cell in row.cells[:50] if isinstance(cell, str))
    return " ".join(text for text in texts if re.search(r"[^\W\d]", text) and not is_figure(text))


def _is_credit(label: str) -> bool:
    return bool(form.CREDIT.search(label))


def _has_known_label(text: str) -> bool:
    is_fee_or_credit = bool(form.FEE.search(text)) or _is_credit(text)
    return is_fee_or_credit or words.is_total_word(text) or form.is_derived(text)


def _is_day_like(cell: object) -> bool:
    if isinstance(cell, date):
        return True
    return bool(re.search(r"\d", str(cell))) and not words.total_label(Row(0, [str(cell)]))


def _drop_needless_meanings(table: Table) -> None:
    """Takes back a meaning that we gave by a heading, where the other columns speak against it."""
    needless = set()
    if table.has("price", "price_cents"):
        needless |= {"net_price", "net_amount"}
    if table.has("amount", "amount_cents"):
        needless.add("net_amount")
        if form.is_itemised(table.meanings.values()):
            needless.add("net_price")
    for in_cents in ("price_cents", "amount_cents", "payout_cents"):
        if table.has(in_cents):
            needless.add(in_cents.removesuffix("_cents"))
    if table.has("payout", "payout_cents"):
        needless.add("unit_payout")
    # Beside a count, a bare `ID` is a service's, and not one message's.
    id_column, count_column = table.column("id"), table.column("count")
    if id_column is not None and table.names[id_column].lower() in form.VAGUE_IDS:
        counts = {row.text(count_column) for row in table.sample} - {"", "1"}
        if counts and not table.has("number"):
            needless.add("id")
    needless -= set(table.told.values())
    table.meanings = {c: each for c, each in table.meanings.items() if each not in needless}
