"""Numbers, days and amounts in people's files. What could mean two things is refused."""

import re
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

import phonenumbers
from phonenumbers import PhoneNumberType

from engine.errors import Refusal, phrase, reworded
from engine.files.tables import Cell, Row
from engine.files.words import MONTHS
from engine.sms.numbers import parse_msisdn

DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal["comma", "point"]

NUMBER_HEADINGS = (
    *("msisdn", "phonenumber", "mobilenumber", "phone", "mobile", "telephone", "gsm", "tel"),
    *("puhelinnumero", "matkapuhelin", "puhelin", "puh", "mobilnummer", "telefonnummer", "telefon"),
    *("number", "numero", "nummer", "subscriber", "tilaaja"),
)

_RUINED = re.compile(r"\d(?:[.,]\d+)?E\+?\d{1,3}", re.IGNORECASE)
_MOBILE = (PhoneNumberType.MOBILE, PhoneNumberType.FIXED_LINE_OR_MOBILE)

_TIME = r"(?:[ T,]+(?:klo |kl\.? |kell |at )?\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?)?"
_ZONED = re.compile(r"(\d{4}-\d\d-\d\d[T ].*?) ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)")
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d)){_TIME}", re.I)
_YEAR_LAST = re.compile(rf"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{{4}}|\d\d)\.?{_TIME}", re.I)
_NAME = r"(?P<month>[^\W\d]{3,12})"
_WITH_NAME = (
    re.compile(rf"(?P<day>\d\d?)(?:st|nd|rd|th)?[-,. ]+{_NAME}[-,. ]+(?P<year>\d{{4}}){_TIME}"),
    re.compile(rf"{_NAME}[-,. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-,. ]+(?P<year>\d{{4}}){_TIME}"),
)
_WEEKDAY = re.compile(r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|ma|ti|ke|to|pe|la|su),? ")
_MONTH_ONLY = (
    re.compile(r"(?P<year>2\d{3})[-/.]?(?P<month>\d\d)"),
    re.compile(r"(?P<month>\d\d?|[^\W\d]{3,12})[-/. ]+(?P<year>2\d{3})"),
)

_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"([-+]?\d{1,3}([.,])\d{3}(?:\2\d{3}){0,3})(?:(?!\2)[.,](\d{1,6}))?")
_SCIENTIFIC = re.compile(r"-?\d[.,]\d{1,16}[Ee]([-+]\d\d?)")
_PLAIN = re.compile(r"[-+]?(?:[0-9]{1,12}(?:[.,][0-9]{1,16})?|[.,][0-9]{1,2})")


def msisdn_in(row: Row, column: int, country: str, *, lost_zeros: bool = False) -> str:
    text = row.text(column).removeprefix("'")
    # In a file of commas, its decimal comma has also split it in two.
    for written in (text, f"{text},{row.text(column + 1)}"):
        if _RUINED.fullmatch(written):
            raise Refusal(
                phrase(
                    "A spreadsheet has turned the number into {written}, and its end is lost. "
                    "Format the column as text, and fill it again from the source.",
                    written=written[:40],
                )
            )
    return msisdn_of_text(text, country, lost_zeros=lost_zeros)


def msisdn_of_text(text: str, country: str, *, lost_zeros: bool = False) -> str:
    """Reads one number. With `lost_zeros`, bare digits may be a mobile that has lost its 0."""
    text = re.sub(r"^(\d+)[.,]0+$|^tel:", r"\1", text[:100])
    if text.lstrip("(").startswith(("+", "0")):
        return parse_msisdn(text, country)
    home = str(phonenumbers.country_code_for_region(country))
    has_trunk_zero = phonenumbers.ndd_prefix_for_region(country, True) == "0"
    if has_trunk_zero and not text.startswith(home) and is_mobile(f"0{text}", country):
        if lost_zeros:
            return parse_msisdn(f"0{text}", country)
        how = reworded(
            "add --lost-zeros",
            api="add lost_zeros=true",
            page=phrase("tick the box about lost zeros"),
        )
        raise Refusal(
            phrase(
                "{text} has lost its leading 0, as it does in a spreadsheet. Begin it with 0 "
                "or +, or {how} if all such numbers are from this country.",
                text=text,
                how=how,
            )
        )
    msisdn = parse_msisdn(text, country)
    if not msisdn.startswith(home):
        raise Refusal(
            phrase("{text} has lost its leading 0, or is foreign. Begin it with 0 or +.", text=text)
        )
    return msisdn


def is_mobile(text: str, country: str) -> bool:
    return _type_of(text, country) in _MOBILE


def is_landline(text: str, country: str) -> bool:
    """Tells whether it is a real number that takes no texts, such as a switchboard's."""
    return _type_of(text, country) not in (*_MOBILE, PhoneNumberType.UNKNOWN)


def _type_of(text: str, country: str) -> int:
    try:
        msisdn = parse_msisdn(text.removeprefix("'"), country)
        return phonenumbers.number_type(phonenumbers.parse(f"+{msisdn}"))
    except (Refusal, phonenumbers.NumberParseException):
        return PhoneNumberType.UNKNOWN


def day_in(value: Cell, zone: ZoneInfo, order: DateOrder | None = None) -> date:
    """Reads a day. `order` settles one like 01/02/2026."""
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    text = _WEEKDAY.sub("", _tidied(value))
    try:
        if day := _day(text, zone, order):
            return day
    except (ValueError, OverflowError):
        pass
    if month_in(value):
        raise Refusal(
            phrase("{text} is a month, and a day is needed. Write it like 2026-12-17.", text=text)
        )
    if re.fullmatch(r"[45]\d{4}([.,]\d+)?", text):
        raise Refusal(
            phrase(
                "{text} is a spreadsheet's count of days. Format the column as dates.", text=text
            )
        )
    raise Refusal(
        phrase("{text!r} is not a day. Write it like 2026-12-17 or 17.12.2026.", text=text)
    )


def _tidied(value: Cell) -> str:
    return " ".join(str(value)[:100].removesuffix(".0" * isinstance(value, float)).split())[:40]


def _day(text: str, zone: ZoneInfo, order: DateOrder | None) -> date | None:
    if found := _ZONED.fullmatch(text):
        offset = "Z" if found[2].isalpha() else found[2]
        return datetime.fromisoformat(found[1] + offset).astimezone(zone).date()
    if found := _YEAR_FIRST.fullmatch(text):
        return date(*(int(part) for part in found.groups() if part))
    if found := _YEAR_LAST.fullmatch(text):
        return _year_last(found, order)
    for form in _WITH_NAME:
        if (found := form.fullmatch(text)) and (month := MONTHS.get(found["month"].lower())):
            return date(int(found["year"]), month, int(found["day"]))
    return None


def _year_last(found: re.Match[str], order: DateOrder | None) -> date | None:
    first, mark, second, year = int(found[1]), found[2], int(found[3]), int(found[4])
    if len(found[4]) == 2:
        if mark == "-":  # 26-12-17 has the year first as often as last
            return None
        year += 2000
    if mark == ".":  # nobody writes the month first with full stops
        return date(year, second, first)
    order = order_shown_by(found[0]) or order
    if order is None and first != second:
        how = reworded(
            "add --date-order day-first or month-first",
            api="add date_order=day-first or month-first",
            page=phrase("choose under “Order of dates”"),
        )
        raise Refusal(
            phrase(
                "{text} could be day first or month first. Write it like 2026-12-17, or {how}.",
                text=found[0],
                how=how,
            )
        )
    return date(year, first, second) if order == "month-first" else date(year, second, first)


def order_shown_by(text: str) -> DateOrder | None:
    """Tells the order of a day like 11/19/2026, which can be read in only one way."""
    found = _YEAR_LAST.fullmatch(text[:40])
    if not found or found[2] == ".":
        return None
    first, second = int(found[1]), int(found[3])
    if second <= 12 < first <= 31:
        return "day-first"
    return "month-first" if first <= 12 < second <= 31 else None


def month_in(value: Cell) -> date | None:
    """Gives the first day of a month such as `2026-11`, `11/2026` or `marraskuu 2026`."""
    for form in _MONTH_ONLY:
        if found := form.fullmatch(_tidied(value)):
            name = found["month"].lower()
            month = int(name) if name.isdecimal() else MONTHS.get(name, 0)
            return date(int(found["year"]), month, 1) if 1 <= month <= 12 else None
    return None


def cents_in(value: Cell, *, is_cents: bool = False, mark: DecimalMark | None = None) -> int:
    """Reads an amount such as `2`, `2,00`, `2.00 €` or `1 234,50 €`."""
    cents = decimal_in(value, mark) * (1 if is_cents else 100)
    if cents != cents.to_integral_value():
        raise Refusal(phrase("{value!r} is not a whole number of cents.", value=str(value)[:40]))
    return int(cents)


def count_in(value: Cell, mark: DecimalMark | None = None) -> int:
    """Reads a whole number. `1,300` has thousands, but `4,000` depends on the decimal mark."""
    text = _bare(re.sub(r"(?i)(kpl|pcs|st|tk)\.?$", "", str(value)[:40]))
    if _THOUSANDS_OR_DECIMALS.fullmatch(text) and isinstance(value, str) and text[-3:] != "000":
        text = re.sub(r"[.,]", "", text)
    count = decimal_in(value if isinstance(value, float) else text, mark)
    if count != count.to_integral_value():
        raise Refusal(phrase("{value!r} is not a whole number.", value=str(value)[:40]))
    return int(count)


@lru_cache(maxsize=4096)
def decimal_in(value: Cell, mark: DecimalMark | None = None) -> Decimal:
    """Reads a figure to six decimals. `mark` settles one like `1,234`."""
    written = str(value)[:40]
    if isinstance(value, float) and abs(value) < 1e15:
        return Decimal(f"{value:.6f}")
    text = _bare(written)
    if found := _SCIENTIFIC.fullmatch(text):
        if int(found[1]) > 0:
            raise Refusal(
                phrase(
                    "A spreadsheet has shortened {written!r}, and its end may be lost.",
                    written=written,
                )
            )
        return round(Decimal(text.replace(",", ".")), 6)
    if found := _THOUSANDS_OR_DECIMALS.fullmatch(text):
        if mark is None:
            how = reworded(
                "add --decimal-mark comma or point",
                api="add decimal_mark=comma or point",
                page=phrase("choose under “Decimal mark”"),
            )
            raise Refusal(
                phrase(
                    "{written!r} could have thousands or decimals. Write two decimals, or none, or "
                    "{how}.",
                    written=written,
                    how=how,
                )
            )
        if (found[1] == ",") != (mark == "comma"):
            text = text.replace(found[1], "")
    elif not _PLAIN.fullmatch(text) and (found := _GROUPED.fullmatch(text)):
        text = f"{found[1].replace(found[2], '')}.{found[3] or 0}"
    if not _PLAIN.fullmatch(text) or len(str(value)) > 40:
        raise Refusal(
            phrase("{written!r} is not an amount in euros. Write it like 2,00.", written=written)
        )
    return round(Decimal(text.replace(",", ".")), 6)


@lru_cache(maxsize=4096)
def mark_shown_by(written: str) -> DecimalMark | None:
    """Tells the decimal mark of a figure that can be read in only one way."""
    text = _bare(written[:40])
    if _THOUSANDS_OR_DECIMALS.fullmatch(text):
        return None
    if _PLAIN.fullmatch(text):
        return "comma" if "," in text else "point" if "." in text else None
    if found := _GROUPED.fullmatch(text):
        return "comma" if found[2] == "." else "point"
    return None


def is_figure(value: Cell) -> bool:
    text = _bare(str(value)[:41])
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def is_money(value: Cell) -> bool:
    """Tells whether a cell, in whatever column, is plainly a sum of money other than zero."""
    if isinstance(value, float):
        return not value.is_integer()
    text = str(value)
    has_sign_of_money = re.search(r"(?i)€|eur|[.,]\d\d\D?$", text[:41])
    return bool(has_sign_of_money and is_figure(text) and re.search("[1-9]", text))


def _bare(written: str) -> str:
    """Takes away spaces and the currency, and puts any kind of minus in front."""
    text = re.sub(r"(?i)[\s'’€]|euro[at]?|eur|e$", "", written).replace("−", "-").replace("–", "-")
    return re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", re.sub(r"(?<=\d)[,.:]-$", "", text))
