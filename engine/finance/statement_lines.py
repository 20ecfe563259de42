"""Making a statement's lines from its rows of traffic and its credit notes."""

from datetime import date
from decimal import Decimal
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct

from billing.vat import Rate, rate_on
from engine.errors import Cents, Refusal, joined, phrase
from engine.files.cells import day_in, month_in, msisdn_in
from engine.files.tables import MAX_ROWS, Row
from engine.finance import statement_vat
from engine.finance.periods import Period, month_of
from engine.finance.statement_rows import StatementTable
from engine.finance.statement_totals import Figures
from engine.finance.statement_vat import KnownTariff

Vat = Literal["included", "excluded"]

_MOST_PRICE_CENTS, _MOST_AMOUNT_CENTS, _MOST_PRICES_KEPT = 10**8, 10**15, 200


class StatementTerms(Struct, frozen=True, kw_only=True):
    """What the reading needs to know of the catalogue and of the order."""

    country: str
    zone: ZoneInfo
    today: date
    vat_rates: tuple[Rate, ...]
    tariffs: frozenset[KnownTariff] = frozenset()
    period: Period | None = None
    gateway: str | None = None
    vat: Vat | None = None  # whether the prices have it. By default the headings say


class ReadLine(Struct, frozen=True, array_like=True):
    """A row of `statement_lines`. Its amounts include VAT."""

    row_number: int
    day: date | None
    msisdn: str | None
    gateway_id: str | None
    price_cents: int
    count: int
    amount_cents: int
    payout_cents: int | None

    def understood(self) -> dict[str, str]:
        shown = {
            "day": self.day,
            "number": self.msisdn,
            "id": self.gateway_id,
            "price": Cents(self.price_cents),
            "count": self.count,
            "amount": Cents(self.amount_cents),
            "payout": None if self.payout_cents is None else Cents(self.payout_cents),
        }
        return {name: joined([value]) for name, value in shown.items() if value is not None}


class LineMaker:
    """Makes the lines of one statement, and notes its days and prices on the way."""

    def __init__(self, terms: StatementTerms, *, lost_zeros: bool) -> None:
        self._terms = terms
        self._lost_zeros = lost_zeros
        self._days: set[date] = set()
        self._last_day: date | None = None  # of the last line that named a day or a month
        self._prices: set[tuple[Decimal, int]] = set()  # each with its VAT rate
        self._messages = 0
        self._exact_payout, self._given_payout_cents = Decimal(0), 0
        self.has_added_vat = False

    def traffic(self, sheet: StatementTable, row: Row, place: int, figures: Figures) -> ReadLine:
        """`figures` has a count and an amount by now. `place` becomes the line's row number."""
        assert figures.count is not None
        assert figures.amount is not None
        day = self._day(sheet, row)
        price, amount = self._with_vat(sheet, figures.price, figures.count, figures.amount)
        most_cents = _MOST_PRICE_CENTS if sheet.is_itemised else _MOST_AMOUNT_CENTS
        if abs(price) > _MOST_PRICE_CENTS or abs(amount) > most_cents:
            raise Refusal(phrase("Its amount is too large to be real."))
        payout = self._payout(sheet, figures.payout)
        if not sheet.is_itemised:
            return ReadLine(place, day, None, None, price, figures.count, amount, payout)
        gateway_id, msisdn = row.text(sheet.id)[:255] or None, None
        if sheet.number is not None and (row.cell(sheet.number) != "" or not gateway_id):
            msisdn = msisdn_in(row, sheet.number, self._terms.country, lost_zeros=self._lost_zeros)
        # Otherwise the count is that of one message's parts.
        is_several = figures.count > 1 and price * figures.count == amount
        price, count = (price, figures.count) if is_several else (amount, 1)
        self._messages += count
        if self._messages > MAX_ROWS:
            raise Refusal(
                phrase("An itemised statement can have {most} messages. Split it.", most=MAX_ROWS)
            )
        return ReadLine(place, day, msisdn, gateway_id, price, count, amount, payout)

    def credit(self, sheet: StatementTable, place: int, figures: Figures) -> ReadLine:
        """A credit note belongs to no tariff, so the match shows it on a row of its own."""
        _, amount = self._with_vat(sheet, None, 0, figures.amount or Decimal(0))
        if abs(amount) > _MOST_AMOUNT_CENTS:
            raise Refusal(phrase("Its amount is too large to be real."))
        return ReadLine(place, None, None, None, 0, 0, amount, self._payout(sheet, figures.payout))

    def months(self) -> Period | None:
        if not self._days:
            return None
        return Period(month_of(min(self._days)).first, month_of(max(self._days)).last)

    def seem_without_vat(self) -> bool:
        return statement_vat.seem_without_vat(self._prices, self._terms.tariffs)

    def seem_in_cents(self) -> bool:
        known = {each.price_cents for each in self._terms.tariffs}
        prices = {price for price, _ in self._prices}
        return bool(prices) and all(each not in known and each / 100 in known for each in prices)

    def _day(self, sheet: StatementTable, row: Row) -> date | None:
        """A month will do, unless the line has to be matched by its day."""
        written = row.cell(sheet.day)
        needs_day = sheet.is_itemised and not row.text(sheet.id) and sheet.day is not None
        month = month_in(row.cell(sheet.month)) if sheet.month is not None else None
        day = None
        if written != "" or needs_day:
            if needs_day or not (own_month := month_in(written)):
                day = day_in(written, self._terms.zone, sheet.styles.date_order)
            else:
                month = own_month
        if known := day or month:
            if not 2000 <= known.year < 3000:
                raise Refusal(phrase("{known} cannot be the day of a charge.", known=known))
            self._days.add(known)
            self._last_day = known
        return day

    def _with_vat(
        self, sheet: StatementTable, price: Decimal | None, count: int, amount: Decimal
    ) -> tuple[int, int]:
        """Gives the price and the amount in whole cents, as the subscriber paid them."""
        terms = self._terms
        if price is None and count:
            price = amount / count
        some_day = self._last_day or (terms.period and terms.period.first)
        rate = rate_on(some_day or terms.today, terms.vat_rates)
        if not (terms.vat == "excluded" or (not terms.vat and sheet.is_headed_without_vat)):
            if price and len(self._prices) < _MOST_PRICES_KEPT:
                self._prices.add((price, rate))
            if amount % 1 or (price and price % 1 and not sheet.is_itemised):
                raise Refusal(phrase("Its price or its amount is not a whole number of cents."))
            return int(price or 0), int(amount)
        self.has_added_vat = True
        if not price:
            return 0, statement_vat.with_vat(amount, rate)
        tariff = statement_vat.tariff_behind(price, rate, terms.tariffs)
        gross = tariff or statement_vat.with_vat(price, rate)
        if abs(price * count - amount) <= abs(count) / 2 or amount == gross * count:
            return gross, gross * count
        return gross, statement_vat.with_vat(amount, rate)

    def _payout(self, sheet: StatementTable, exact: Decimal | None) -> int | None:
        """Rounds the running sum and not each line, so that no fraction of a cent is lost."""
        if sheet.payout is None:
            return None
        exact = exact or Decimal(0)
        if abs(exact) > _MOST_AMOUNT_CENTS:
            raise Refusal(phrase("Its payout is too large to be real."))
        self._exact_payout += exact
        cents = round(self._exact_payout) - self._given_payout_cents
        self._given_payout_cents += cents
        return cents
