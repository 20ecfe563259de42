"""Numbers, days and amounts in people's files. What could mean two things is refused."""

import re
import time
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import phonenumbers

from engine.errors import Refusal
from engine.files.tables import Row
from engine.sms.numbers import parse_msisdn

NUMBER_HEADINGS = (
    *("msisdn", "phonenumber", "mobilenumber", "phone", "mobile", "telephone", "gsm", "tel"),
    *("puhelinnumero", "matkapuhelin", "puhelin", "puh", "mobilnummer", "telefonnummer", "telefon"),
    *("number", "numero", "nummer", "subscriber", "tilaaja"),
)

_RUINED = re.compile(r"\d(?:[.,]\d+)?E\+?\d{1,2}", re.IGNORECASE)
_TIME = r"(?:[ T,]+(?:klo )?\d{1,2}[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?)?"
_ISO_DAY = re.compile(rf"(\d{{4}})[-/.]?(\d\d?)[-/.]?(\d\d?){_TIME}", re.IGNORECASE)
_OTHER_DAY = re.compile(rf"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{{4}})\.?{_TIME}", re.IGNORECASE)


def msisdn_in(row: Row, column: int, country: str) -> str:
    text = row.text(column).removeprefix("'")
    # In a file of commas, its decimal comma has also split it in two.
    for written in (text, f"{text},{row.text(column + 1)}"):
        if _RUINED.fullmatch(written):
            raise Refusal(
                f"A spreadsheet has turned the number into {written}, and its end is lost. "
                "Format the column as text, and fill it again from the source."
            )
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", text)
    msisdn = parse_msisdn(text, country)
    is_bare = not text.lstrip("(").startswith(("+", "0"))
    if is_bare and not msisdn.startswith(str(phonenumbers.country_code_for_region(country))):
        raise Refusal(f"{text} has lost its leading 0, or is foreign. Begin it with 0 or +.")
    return msisdn


def day_in(value: str | float | date, zone: ZoneInfo) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    text = " ".join(str(value).split())[:40]
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d[T ].*(Z|[+-]\d\d:?\d\d|[+-]\d\d)", text):
            return datetime.fromisoformat(text).astimezone(zone).date()
        if (found := _ISO_DAY.fullmatch(text)) and (not text.isdecimal() or len(text) == 8):
            return date(*map(int, found.groups()))
        if found := _OTHER_DAY.fullmatch(text):
            day, month, year = int(found[1]), int(found[3]), int(found[4])
            if found[2] != "." and day != month and max(day, month) <= 12:
                raise Refusal(
                    f"{text} could be day first or month first. Write it like 2026-12-17."
                )
            return date(year, *((day, month) if month > 12 and found[2] != "." else (month, day)))
        for form in ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"):
            with suppress(ValueError):
                return date(*time.strptime(re.sub(r"[-,. ]+", " ", text), form)[:3])
    except (ValueError, OverflowError):
        pass
    raise Refusal(f"{text!r} is not a day. Write it like 2026-12-17 or 17.12.2026.")


def cents_in(value: str | float | date, *, is_cents: bool = False) -> int:
    """An amount such as `2`, `2,00`, `2.00 €` or `1 234,50 €`."""
    written = str(value)[:40]
    amount = Decimal(f"{value:.6f}") if isinstance(value, float) else _decimal(written)
    cents = amount if is_cents else amount * 100
    if not cents.is_finite() or cents != cents.to_integral_value():
        raise Refusal(f"{written!r} is not a whole number of cents.")
    return int(cents)


def _decimal(written: str) -> Decimal:
    text = re.sub(r"(?i)[\s'’€]|euroa?|eur|e$", "", written).replace("−", "-").replace("–", "-")
    text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
        raise Refusal(f"{written!r} could have thousands or decimals. Write two decimals, or none.")
    if found := re.fullmatch(r"([-+]?\d{1,3}(?:([.,])\d{3})(?:\2\d{3})*)(?!\2)[.,](\d{1,2})", text):
        text = f"{found[1].replace(found[2], '')}.{found[3]}"
    if not re.fullmatch(r"[-+]?(?:[0-9]{1,12}(?:[.,][0-9]{1,6})?|[.,][0-9]{1,2})", text):
        raise Refusal(f"{written!r} is not an amount. Write it like 2,00.")
    return Decimal(text.replace(",", "."))
