"""Reading a gateway's statement, whose layout nobody has specified.

It is all or nothing, since a match on part of a statement would show differences that are not
there. `statement_form` has the words that we know, `statement_rows` tells what each row is, and
`statement_lines` makes the lines. This module takes the sheets and rows through them, and has
`statement_totals` check the file's own sums.
"""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import partial
from typing import IO

from msgspec import Struct, field
from msgspec.structs import asdict, replace

from engine.errors import Cents, Refusal, joined, phrase, reworded, term
from engine.files import words
from engine.files.choices import IGNORE, Choices, Lesson, option_advice
from engine.files.layout import Table, signature, top_rows
from engine.files.reader import TICK_SHEETS, Reader, Sink
from engine.files.summary import FileQuestion, Outcome
from engine.files.tables import Row, Worksheet
from engine.finance import statement_form
from engine.finance.periods import Period
from engine.finance.statement_lines import LineMaker, ReadLine, StatementTerms
from engine.finance.statement_payable import Payables
from engine.finance.statement_rows import RowKind, StatementTable, label_of
from engine.finance.statement_totals import Figures, Totals

# Added to a row's number for each sheet that was read before its own.
ROWS_PER_SHEET = 10_000_000
MOST_FEES = 1000

_TOLD = {"traffic": RowKind.TRAFFIC, "credit": RowKind.CREDIT, "fee": RowKind.FEE}


class Fee(Struct, frozen=True):
    row_number: int
    label: str
    amount_cents: int  # positive if we are charged it


class StatementOutcome(Outcome, kw_only=True):
    is_itemised: bool = False
    first_day: date | None = None
    last_day: date | None = None
    payout_cents: int | None = None
    fees: list[Fee] = field(default_factory=list)
    digest: bytes = b""  # the same for the same lines and period, however they were saved


def read_statement(
    file: IO[bytes],
    sink: Sink,
    *,
    terms: StatementTerms,
    choices: Choices,
    lessons: Sequence[Lesson] = (),
) -> StatementOutcome:
    """Passes a `ReadLine` to `sink` for each row of traffic and each credit note."""
    return _Statement(Reader(file, sink, statement_form.FORM, choices, lessons), terms).read()


class _Statement:
    def __init__(self, reader: Reader, terms: StatementTerms) -> None:
        self._reader = reader
        self._terms = terms
        self._totals = Totals()
        self._payables = Payables()
        self._maker = LineMaker(terms, lost_zeros=reader.choices.lost_zeros)
        self._sheets_read: list[StatementTable] = []
        self._price_above: Decimal | None = None
        self._says_without_vat = False
        self._sum_cents = 0
        self._payout_cents: int | None = None
        self._fees: list[Fee] = []
        self._contents: list[str] = []  # of each line, for the digest

    def read(self) -> StatementOutcome:
        reader = self._reader
        found = [(sheet, reader.finder.headed_table(sheet)) for sheet in reader.sheets]
        tables = [StatementTable(table, reader.choices) for _, table in found if table]
        if not tables:
            reader.ask_for_columns()
            return StatementOutcome(**asdict(reader.finish()))
        for table in sorted(tables, key=lambda each: not each.is_itemised):
            self._read_sheet(table, is_recap=self._is_recap(table))
        for sheet in (sheet for sheet, table in found if not table):
            self._read_sheet_without_table(sheet)
        self._check_totals()
        self._check_payables()
        self._check_prices()
        return self._outcome()

    def _is_recap(self, sheet: StatementTable) -> bool:
        """Tells whether a sheet has the same traffic as those before it, summed another way."""
        if not self._sheets_read:
            return False
        first, totals = self._sheets_read[0], self._totals
        name, cents = sheet.table.sheet.name, _traffic_in(sheet)
        agrees = cents in (totals.amount, totals.amount - totals.credits)
        if first.is_itemised != sheet.is_itemised:
            if not agrees:
                theirs, ours = Cents(round(cents)), Cents(round(totals.amount))
                self._ask_about_sheets(
                    phrase(
                        "The sheet {name!r} has totals of {theirs}, but the itemised rows come to "
                        "{ours}.",
                        name=name,
                        theirs=theirs,
                        ours=ours,
                    )
                )
            return True
        if self._reader.choices.sheets or not cents:
            return False
        if any(_begins_alike(sheet.table, each.table) for each in self._sheets_read):
            self._ask_about_sheets(
                phrase("The sheet {name!r} seems to be a copy of an earlier one.", name=name)
            )
        elif agrees and _has_other_headings(sheet.table, first.table):
            self._ask_about_sheets(
                phrase(
                    "The sheet {name!r} has the same sum as what is before it, and may repeat it.",
                    name=name,
                )
            )
        return False

    def _ask_about_sheets(self, why: str) -> None:
        advice = option_advice("Choose each sheet to read with {sheet}.", TICK_SHEETS, sheet="")
        self._reader.ask(FileQuestion(why, "sheet", advice=advice))

    def _read_sheet(self, own: StatementTable, *, is_recap: bool = False) -> None:
        self._sheets_read.append(own)
        self._price_above = None
        reader, sheet, header = self._reader, own, own.table.header
        for row in reader.rows(own.table, partial(self._read_title, own)):
            if sheet.is_another_header(row):
                # Under other headings the columns mean other things, so only labels count.
                is_same = header is not None and signature(row) == signature(header)
                sheet = own if is_same else self._without_columns(own.table.sheet, [row])
                reader.leave_out(own.table, row, phrase("A header"))
                continue
            try:
                figures = sheet.figures(row)
                kind = self._kind_of(sheet, row, figures)
                is_told = reader.told_about(sheet.table.sheet, row) is not None
                if is_recap and not is_told and self._is_told_elsewhere(kind, figures):
                    reader.leave_out(sheet.table, row, phrase("A recap of the other sheets"))
                else:
                    self._read_row(sheet, row, kind, figures)
            except Refusal as refusal:
                self._fault(sheet, row, refusal)
        self._totals.mark()

    def _kind_of(self, sheet: StatementTable, row: Row, figures: Figures) -> RowKind:
        told = self._reader.told_about(sheet.table.sheet, row)
        if told:
            return _TOLD[told]
        kind = sheet.kind_of(row, figures, self._totals)
        if kind is RowKind.TRAFFIC and self._may_be_a_fee_on_each(sheet, row, figures):
            return RowKind.UNCLEAR
        return kind

    def _may_be_a_fee_on_each(self, sheet: StatementTable, row: Row, figures: Figures) -> bool:
        """A fee for each message has a count as traffic does, but its price is no tariff."""
        if sheet.is_itemised or not statement_form.MAY_BE_FEE.search(label_of(row)):
            return False
        price = figures.price or (figures.amount or 0) / Decimal(figures.count or 1)
        return all(price != each.price_cents for each in self._terms.tariffs)

    def _fault(self, sheet: StatementTable, row: Row, refusal: Refusal) -> None:
        place = self._reader.place_of(sheet.table.sheet, row)
        self._reader.ask(FileQuestion(joined([place, refusal], ": ")))

    def _is_told_elsewhere(self, kind: RowKind, figures: Figures) -> bool:
        if kind is RowKind.FEE:
            return any(abs(fee.amount_cents) == abs(_money_in(figures)) for fee in self._fees)
        if kind is RowKind.CREDIT:
            return figures.amount == self._totals.credits
        return kind in (RowKind.TRAFFIC, RowKind.TOTAL)

    def _read_title(self, sheet: StatementTable, row: Row) -> bool:
        """Deals with a row above the header, if it has money in it."""
        loose = self._without_columns(sheet.table.sheet, [row])
        try:
            if not loose.loose_money(row) and not self._reader.told_about(loose.table.sheet, row):
                return False
            figures = loose.figures(row)
            self._read_row(loose, row, self._kind_of(loose, row, figures), figures)
        except Refusal as refusal:
            self._fault(loose, row, refusal)
        return True

    def _read_sheet_without_table(self, worksheet: Worksheet) -> None:
        """Such a sheet may be a cover, a breakdown of the sum, or a list of fees."""
        sheet = self._without_columns(worksheet, top_rows(worksheet))
        rows = [row for row in sheet.table.sample if not words.total_label(row)]
        cents = sum(sheet.loose_money(row) or 0 for row in rows)
        if not any(map(sheet.loose_money, worksheet.rows())):
            self._reader.leave_out_sheet(
                worksheet, phrase("It has no table that we know, and no money.")
            )
        elif len(rows) > 1 and cents == self._totals.amount:
            self._reader.leave_out_sheet(worksheet, phrase("It only breaks down the same sum."))
        else:
            self._read_sheet(sheet)

    def _without_columns(self, worksheet: Worksheet, rows: list[Row]) -> StatementTable:
        return StatementTable(Table(worksheet, None, 1, rows, []), self._reader.choices)

    def _read_row(self, sheet: StatementTable, row: Row, kind: RowKind, figures: Figures) -> None:
        reader, table = self._reader, sheet.table
        if kind in (RowKind.TRAFFIC, RowKind.CREDIT, RowKind.FEE):
            table.check_width(row)
        if kind in (RowKind.TOTAL, RowKind.DERIVED):
            self._note_if_payable(sheet, row, figures)
        match kind:
            case RowKind.TRAFFIC:
                self._read_traffic(sheet, row, figures)
            case RowKind.CREDIT:
                self._read_credit(sheet, row, figures)
            case RowKind.FEE:
                self._read_fee(row, figures)
            case RowKind.TOTAL:
                self._read_total(sheet, row, figures)
            case RowKind.DERIVED:
                self._totals.add_derived(_money_in(figures))
                reader.leave_out(
                    table, row, phrase("VAT, or a share that is worked out from the rest")
                )
            case RowKind.NOTE:
                reader.leave_out(table, row, phrase("A remark"))
            case RowKind.UNCLEAR:
                why = phrase("has figures, and we cannot tell what they are")
                reader.ask_about_row(table.sheet, row, why, statement_form.FORM.rows)

    def _note_if_payable(self, sheet: StatementTable, row: Row, figures: Figures) -> None:
        label, cents = label_of(row), figures.payout or _money_in(figures)
        if statement_form.PAYABLE.search(label) and not statement_form.VAT.match(label):
            self._payables.add(sheet.table.sheet, row, cents, self._totals.payout)
        elif statement_form.VAT.search(label):
            self._payables.add_vat(cents)

    def _read_traffic(self, sheet: StatementTable, row: Row, figures: Figures) -> None:
        reader, table = self._reader, sheet.table
        count = 1 if figures.count is None else figures.count
        if table.has("status"):
            status = reader.status_of(table, row, statement_form.known_status)
            if status != "billed":
                self._totals.add_unbilled(_money_in(replace(figures, payout=None)), count)
                reader.leave_out(
                    table, row, phrase("Not billed") if status else phrase("An unknown status")
                )
                return
        price = self._price(sheet, row, figures, count)
        amount = price * count if figures.amount is None and price is not None else figures.amount
        if amount is None:
            raise Refusal(phrase("It has neither a price nor an amount."))
        if figures.count is None and figures.amount is None and not sheet.is_itemised:
            raise Refusal(phrase("It has neither a count nor an amount."))
        if figures.count is None and not sheet.is_itemised and price and not amount % price:
            count = int(amount / price)
        self._totals.add_traffic(row, amount, count, figures.payout)
        if not sheet.is_itemised:
            self._watch_for_heads(sheet, row, figures.price, Figures(price, count, amount))
        figures = Figures(price, count, amount, figures.payout)
        self._take(sheet, row, self._maker.traffic(sheet, row, self._place(row), figures))

    def _watch_for_heads(
        self, sheet: StatementTable, row: Row, own_price: Decimal | None, figures: Figures
    ) -> None:
        """A pivot table has each group's sum above its rows, with no word to show it."""
        totals, worksheet = self._totals, sheet.table.sheet
        totals.prices += own_price or 0
        if head := totals.head_just_completed():
            why = phrase("equals the rows below it, and may be their subtotal")
            self._reader.ask_about_row(worksheet, head, why, [IGNORE, "traffic"])
        has_gaps = "" in row.cells[: len(sheet.table.names)]
        if has_gaps and not self._reader.told_about(worksheet, row):
            totals.note_possible_head(row, figures.amount or Decimal(0), figures.count or 0)

    def _price(
        self, sheet: StatementTable, row: Row, figures: Figures, count: int
    ) -> Decimal | None:
        """Fills an empty price from above, as in merged cells, if the amount agrees with it."""
        if figures.price is not None or sheet.is_itemised:
            self._price_above = figures.price
            return figures.price
        above = self._price_above if row.cell(sheet.price) == "" else None
        if figures.amount is None or (above and abs(above * count - figures.amount) <= count / 2):
            return above
        return None

    def _read_credit(self, sheet: StatementTable, row: Row, figures: Figures) -> None:
        amount = figures.amount or (figures.price or 0) * (figures.count or 1)
        credit = Figures(amount=-abs(Decimal(amount)), payout=-abs(figures.payout or Decimal(0)))
        self._totals.add_traffic(
            row, credit.amount or Decimal(0), figures.count or 0, credit.payout
        )
        self._take(sheet, row, self._maker.credit(sheet, self._place(row), credit))

    def _read_fee(self, row: Row, figures: Figures) -> None:
        """A fee is ours to pay whichever sign it has, unless it is one that is given back."""
        label, cents = label_of(row)[:200], abs(round(_money_in(figures)))
        if not cents:
            raise Refusal(phrase("It has neither a price nor an amount."))
        if len(self._fees) >= MOST_FEES or cents > 10**15:
            raise Refusal(
                phrase("A statement can have {most} fees, each of a real size.", most=MOST_FEES)
            )
        cents = -cents if statement_form.CREDIT.search(label) else cents
        self._totals.add_fee(cents, figures.count or 0)
        self._fees.append(Fee(self._place(row), label, cents))

    def _read_total(self, sheet: StatementTable, row: Row, figures: Figures) -> None:
        sums = sheet.as_total(figures)
        if statement_form.WITHOUT_VAT.search(label_of(row)) and sums.amount == self._totals.amount:
            self._says_without_vat = True
        if not sheet.is_itemised and sheet.price is not None and sheet.amount is None:
            sums = replace(sums, amount=None)
        self._totals.claim(sheet.table.sheet, row, sums)
        self._reader.leave_out(sheet.table, row, phrase("A total"))

    def _place(self, row: Row) -> int:
        return (len(self._sheets_read) - 1) * ROWS_PER_SHEET + row.number

    def _take(self, sheet: StatementTable, row: Row, line: ReadLine) -> None:
        if not line.amount_cents and not line.payout_cents:
            self._reader.leave_out(sheet.table, row, phrase("Free"))
            return
        self._sum_cents += line.amount_cents
        # With no payout this is what version 1 hashed, so its statements are known again.
        content = (line.day, line.msisdn, line.gateway_id, line.price_cents, line.count)
        if line.payout_cents is not None:
            self._payout_cents = (self._payout_cents or 0) + line.payout_cents
        self._contents.append(repr((*content, line.amount_cents, line.payout_cents)))
        self._reader.take(sheet.table, row, [line], line.understood)

    def _check_totals(self) -> None:
        if self._reader.summary.questions:  # then some rows are missing from our sums
            return
        for each in self._totals.disagreements():
            unit = int if each.measure == "count" else Cents
            measure, theirs, ours = (
                term(each.measure, "meaning"),
                unit(each.theirs),
                unit(each.ours),
            )
            why = phrase(
                "gives the total {measure} as {theirs}, but the rows that were read come to {ours}",
                measure=measure,
                theirs=theirs,
                ours=ours,
            )
            self._reader.ask_about_row(each.sheet, each.row, why, [IGNORE, "traffic"])

    def _check_payables(self) -> None:
        if self._reader.summary.questions or self._payout_cents is None:
            return
        fees_cents = sum(fee.amount_cents for fee in self._fees)
        rates = {each.basis_points for each in self._terms.vat_rates}
        for each in self._payables.unexplained(self._payout_cents, fees_cents, rates):
            why = phrase(
                "gives the sum to be paid as {theirs}, but our share less the fees comes to "
                "{ours}. If another row takes off the rest, say that that one is a fee",
                theirs=Cents(each.cents),
                ours=Cents(self._payout_cents - fees_cents),
            )
            self._reader.ask_about_row(each.sheet, each.row, why, [IGNORE])

    def _check_prices(self) -> None:
        is_told = any("price" in each.table.told.values() for each in self._sheets_read)
        if self._maker.seem_in_cents() and not is_told:
            text = phrase("Its prices are a hundred times our tariffs, and may be in cents.")
            advice = reworded(
                "Give --column price_cents=HEADING, or --column price=HEADING for euros.",
                api="Give column=price_cents=HEADING, or column=price=HEADING for euros.",
                page=phrase("Choose “Price in cents” for the column below, or “Price” for euros."),
            )
            self._reader.ask(FileQuestion(text, "column", advice=advice))
        if self._maker.has_added_vat:
            self._reader.summary.notes.append(
                phrase("Its prices are without VAT, so VAT was added.")
            )
        elif not self._terms.vat and (self._says_without_vat or self._maker.seem_without_vat()):
            text = phrase(
                "Its prices seem to be without VAT. Ours include it, so every row would differ."
            )
            advice = reworded(
                "Add --vat excluded to have it added, or --vat included if it is there.",
                api="Add vat=excluded to have it added, or vat=included if it is there.",
                page=phrase("Say which it is under “VAT in its prices”."),
            )
            self._reader.ask(FileQuestion(text, "vat", advice=advice))

    def _outcome(self) -> StatementOutcome:
        summary, period = self._reader.summary, self._terms.period or self._maker.months()
        if period is None and not summary.questions:
            text = reworded(
                "The statement has no dates, so give its period: --month, or --from and --to.",
                api="The statement has no dates, so give its period: month, or from and to.",
                page=phrase("The statement has no dates, so choose its month under “Month”."),
            )
            self._reader.ask(FileQuestion(text))
        summary.sum_cents = self._sum_cents
        if self._payout_cents is not None:
            summary.notes.append(
                phrase("Our share of it is {amount}.", amount=Cents(self._payout_cents))
            )
        summary.notes += [
            phrase(
                "Row {row} is a fee of {amount}: {label}",
                row=fee.row_number % ROWS_PER_SHEET,
                amount=Cents(fee.amount_cents),
                label=fee.label,
            )
            for fee in self._fees
        ]
        return StatementOutcome(
            **asdict(self._reader.finish()),
            is_itemised=self._sheets_read[0].is_itemised,
            first_day=period.first if period else None,
            last_day=period.last if period else None,
            payout_cents=self._payout_cents,
            fees=self._fees,
            digest=self._digest(period),
        )

    def _digest(self, period: Period | None) -> bytes:
        """Hashes `repr((period, gateway, sorted lines))` piece by piece, to save memory."""
        self._contents += [repr(("fee", fee.label, fee.amount_cents)) for fee in self._fees]
        self._contents.sort()
        digest = hashlib.sha256(f"({period!r}, {self._terms.gateway!r}, [".encode())
        for index, content in enumerate(self._contents):
            digest.update(f"{', ' * (index > 0)}{content!r}".encode())
        digest.update(b"])")
        return digest.digest()


def _traffic_in(sheet: StatementTable) -> Decimal:
    """Sums a sheet's traffic ahead of reading it."""
    cents, totals = Decimal(0), Totals()
    for row in sheet.table.body():
        with suppress(Refusal):
            figures = sheet.figures(row)
            if sheet.kind_of(row, figures, totals) is RowKind.TRAFFIC:
                cents += figures.amount or (figures.price or 0) * (figures.count or 1)
    return cents


def _money_in(figures: Figures) -> Decimal:
    by_price = (figures.price or 0) * (figures.count or 1)
    return Decimal(figures.amount or by_price or figures.payout or 0)


def _begins_alike(one: Table, other: Table) -> bool:
    return [row.cells for row in one.sample] == [row.cells for row in other.sample]


def _has_other_headings(one: Table, other: Table) -> bool:
    """One more column does not make a table another view of the same traffic."""
    ones, others = (set(signature(each.header)) if each.header else set() for each in (one, other))
    return bool(ones - others and others - ones)
