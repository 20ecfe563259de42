"""Holding a statement's own totals against what was read.

A total does not say what it is the total of. It may cover the rows above it, those since an earlier
total, those below it, or all that share a value such as the mobile operator. It may have the fees
added or taken off, and may count the messages that were not billed. So we keep a running sum of
each of those kinds, and mark where each stood at every total and at each end of a sheet. A total
agrees if it is the distance from its own place to a mark, or the sum of a group.
"""

from collections import Counter, defaultdict
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from engine.files.tables import Row, Worksheet

Measure = Literal["amount", "count", "payout"]
_MEASURES: tuple[Measure, ...] = ("amount", "count", "payout")
_MOST_GROUPS, _MOST_UNEXPLAINED, _MOST_DERIVED = 400, 10_000, 4
_ZERO = Decimal(0)


class Figures(Struct, frozen=True):
    """A row's figures as the file has them. Money is in cents, which may have a fraction."""

    price: Decimal | None = None
    count: int | None = None
    amount: Decimal | None = None
    payout: Decimal | None = None


class Disagreement(Struct, frozen=True):
    sheet: Worksheet
    row: Row
    measure: Measure
    theirs: int
    ours: int


class _Claim(Struct, frozen=True):
    sheet: Worksheet
    row: Row
    measure: Measure
    value: int
    sums_at_it: list[int]


class Totals:
    def __init__(self) -> None:
        self.prices = _ZERO  # a careless total sums this column too
        self.amount = self.credits = self.payout = _ZERO
        self.count = self.rows = 0
        self._unbilled_amount, self._unbilled_count, self._fees = _ZERO, 0, _ZERO
        self._derived: list[int] = []
        self._has_fractions = False
        self._marks: defaultdict[tuple[Measure, int], set[int]] = defaultdict(set)
        # By measure and column, the sum for each value. A column with too many is given up.
        self._groups: defaultdict[tuple[Measure, int], Counter[str]] = defaultdict(Counter)
        self._ungrouped: set[int] = set()
        self._unexplained: list[_Claim] = []
        # By where the amount and the count will stand, if the row is the sum of those below it.
        self._possible_heads: dict[tuple[Decimal, int], tuple[Row, int]] = {}
        self.mark()

    def add_traffic(self, row: Row, amount: Decimal, count: int, payout: Decimal | None) -> None:
        self.rows += 1
        self.amount += amount
        self.credits += min(amount, _ZERO)
        self.count += count
        self.payout += payout or 0
        self._has_fractions = self._has_fractions or bool(amount % 1 or (payout or 0) % 1)
        for column in range(min(len(row.cells), 20)):
            if column not in self._ungrouped:
                text = row.text(column)[:100]
                self._groups["amount", column][text] += round(amount)
                self._groups["count", column][text] += count
                self._groups["payout", column][text] += round(payout or 0)
                if len(self._groups["count", column]) > _MOST_GROUPS:
                    self._ungrouped.add(column)

    def note_possible_head(self, row: Row, amount: Decimal, count: int) -> None:
        """Notes a row just added that may be a group's sum, set above the group's own rows."""
        if len(self._possible_heads) < _MOST_UNEXPLAINED:
            self._possible_heads[self.amount + amount, self.count + count] = row, self.rows

    def head_just_completed(self) -> Row | None:
        """Gives such a row, if two or more below it have now come to exactly its figures."""
        row, rows_then = self._possible_heads.pop((self.amount, self.count), (None, self.rows))
        return row if self.rows - rows_then > 1 else None

    def add_unbilled(self, amount: Decimal, count: int) -> None:
        self._unbilled_amount += amount
        self._unbilled_count += count

    def add_fee(self, cents: int, count: int) -> None:
        self._unbilled_count += count
        self._fees += cents

    def add_derived(self, cents: Decimal) -> None:
        """Notes a row such as the VAT, which a later total may add or take off."""
        self._derived = [*self._derived, round(cents)][-_MOST_DERIVED:]

    def mark(self) -> None:
        for measure in _MEASURES:
            for kind, value in enumerate(self._sums(measure)):
                self._marks[measure, kind].add(value)

    def covers_rows_above(self, figures: Figures) -> bool:
        claimed = _claimed(figures)
        return bool(claimed) and all(self._is_behind(*each) for each in claimed.items())

    def has_seen(self, text: str) -> bool:
        """Tells whether a row of traffic has had a cell with this text."""
        return any(text in group for group in self._groups.values())

    def is_sum_of_its_label(self, label: str, figures: Figures) -> bool:
        """Tells whether a row like `Elisa;400,00` sums up the rows that have `Elisa` in them."""
        sums = (group for (measure, _), group in self._groups.items() if measure == "amount")
        value = round(figures.amount or 0)
        return bool(value and label) and any(each.get(label) == value for each in sums)

    def claim(self, sheet: Worksheet, row: Row, figures: Figures) -> None:
        """Notes a total. If the rows above do not explain it, those below still may."""
        for measure, value in _claimed(figures).items():
            if not self._is_behind(measure, value) and len(self._unexplained) < _MOST_UNEXPLAINED:
                self._unexplained.append(_Claim(sheet, row, measure, value, self._sums(measure)))
        self.mark()

    def disagreements(self) -> list[Disagreement]:
        self.mark()
        groups = {
            (measure, n) for (measure, _), sums in self._groups.items() for n in sums.values()
        }
        return [
            Disagreement(
                each.sheet, each.row, each.measure, each.value, self._sums(each.measure)[0]
            )
            for each in self._unexplained
            if not (self._is_ahead(each) or self._is_grand_total(each))
            and not (self._names_a_group(each.row) and (each.measure, each.value) in groups)
        ]

    def _sums(self, measure: Measure) -> list[int]:
        """Gives each kind of running sum. The first is what we take the statement to say."""
        amount, fees = self.amount, self._fees
        if measure == "count":
            return [self.count, self.count + self._unbilled_count]
        if measure == "payout":
            return [round(each) for each in (self.payout, self.payout - fees, self.payout + fees)]
        others = amount + self._unbilled_amount, amount - self.credits, self.credits
        return [
            round(each) for each in (amount, amount + fees, amount - fees, fees, -fees, *others)
        ]

    def _near(self, measure: Measure, value: int) -> set[int]:
        """Gives what the rows may add up to, if the total is `value`."""
        values = {value - 1, value, value + 1} if self._has_fractions else {value}
        for derived in self._derived if measure != "count" else ():
            values |= {each + sign * derived for each in values for sign in (1, -1)}
        return {value} if measure == "count" else values - {0}

    def _is_behind(self, measure: Measure, value: int) -> bool:
        return any(
            now - each in self._marks[measure, kind]
            for each in self._near(measure, value)
            for kind, now in enumerate(self._sums(measure))
        )

    def _is_ahead(self, claim: _Claim) -> bool:
        return any(
            then + each in self._marks[claim.measure, kind]
            for each in self._near(claim.measure, claim.value)
            for kind, then in enumerate(claim.sums_at_it)
        )

    def _is_grand_total(self, claim: _Claim) -> bool:
        """A total that is not in a column, as on a cover sheet, may be that of our share."""
        sums = self._sums(claim.measure) + self._sums("payout") * (claim.measure == "amount")
        return bool(self._near(claim.measure, claim.value) & set(sums))

    def _names_a_group(self, row: Row) -> bool:
        """A bare `Total` that happens to equal one operator's rows does not agree."""
        label = " ".join(row.filled())[:300]
        return any(
            text and not text.isdecimal() and text in label and (text[0].isalpha() or column == 0)
            for (measure, column), sums in self._groups.items()
            if measure == "count"
            for text in sums
        )


def _claimed(figures: Figures) -> dict[Measure, int]:
    """A zero is left out, since that is what a formula holds until a spreadsheet has run it."""
    values = figures.amount, figures.count, figures.payout
    return {
        measure: round(value) for measure, value in zip(_MEASURES, values, strict=True) if value
    }
