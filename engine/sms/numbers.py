"""Phone numbers and sender names. An msisdn is international, digits only: 358401234567."""

import re
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto

import phonenumbers
from phonenumbers import PhoneNumber, PhoneNumberType

from engine.errors import Refusal, phrase

_INTERNATIONAL = re.compile(r"(?:\+|00)?([0-9]{1,32})")
_SEPARATORS = re.compile(r"(?i)^tel:|[\s().\-]")
_LONG_NUMBER = re.compile(r"(\+|00)?([0-9]{7,17})")
_MOBILE = (PhoneNumberType.MOBILE, PhoneNumberType.FIXED_LINE_OR_MOBILE)


class SenderType(Enum):
    ALPHANUMERIC = auto()
    NATIONAL = auto()
    INTERNATIONAL = auto()


class NumberForm(Enum):
    """What a gateway says of a number's form, such as by SMPP's type of number (TON)."""

    UNKNOWN = auto()
    NATIONAL = auto()
    INTERNATIONAL = auto()


def international_digits(text: str) -> str | None:
    """A number that a gateway gave in international form, without its prefix."""
    found = _INTERNATIONAL.fullmatch(text.strip())
    return found[1] if found else None


def as_given(text: str) -> str:
    """The same, but a sender that is no number stays as it is."""
    if text.isdecimal() and text[0] != "0":
        return text
    return international_digits(text) or text.strip()


def form_of(text: str) -> NumberForm:
    """Tells what a number's own prefix says, which `as_given` takes away."""
    has_prefix = text.lstrip().startswith(("+", "00"))
    return NumberForm.INTERNATIONAL if has_prefix else NumberForm.UNKNOWN


def msisdn_of(given: str, countries: Sequence[str], form: NumberForm = NumberForm.UNKNOWN) -> str:
    """Gives the one form in which a gateway's number is stored. A name or a short number stays.

    `countries` are those whose national form the gateway may use, the likeliest first. Gateways
    label numbers wrongly, so the numbering plans come first, and `form` decides only if the digits
    are both a mobile at home and a number abroad. With no label, such digits are international,
    unless the home country (as Estonia) dials without a leading 0.
    """
    found = _LONG_NUMBER.fullmatch(_SEPARATORS.sub("", given[:64]))
    if not found:
        return given
    digits, form = found[2], NumberForm.INTERNATIONAL if found[1] else form
    at_home = [number for country in countries if (number := _national(digits, country))]
    mobile = next((each for each in at_home if phonenumbers.number_type(each) in _MOBILE), None)
    is_valid_abroad = _is_valid_internationally(digits)
    if mobile and (not is_valid_abroad or _is_meant_as_national(digits, mobile, form)):
        return _e164(mobile)
    if at_home and not is_valid_abroad and (digits[0] == "0" or form is NumberForm.NATIONAL):
        return _e164(next(filter(phonenumbers.is_valid_number, at_home), at_home[0]))
    return digits


def _national(digits: str, country: str) -> PhoneNumber | None:
    """Reads the digits as a whole number of that country, which may have its code before it."""
    try:
        number = phonenumbers.parse(digits, country)
    except phonenumbers.NumberParseException:
        return None
    verdict = phonenumbers.is_possible_number_with_reason(number)
    is_whole = verdict == phonenumbers.ValidationResult.IS_POSSIBLE
    is_at_home = number.country_code == phonenumbers.country_code_for_region(country)
    return number if is_whole and is_at_home else None


def _is_valid_internationally(digits: str) -> bool:
    try:
        return phonenumbers.is_valid_number(phonenumbers.parse(f"+{digits}"))
    except phonenumbers.NumberParseException:
        return False


def _is_meant_as_national(digits: str, number: PhoneNumber, form: NumberForm) -> bool:
    if digits.startswith(f"{number.country_code}0"):  # as in +358 (0)40
        return True
    if form is NumberForm.UNKNOWN:
        country = phonenumbers.region_code_for_country_code(number.country_code or 0)
        return not phonenumbers.ndd_prefix_for_region(country, True)
    return form is NumberForm.NATIONAL


def _e164(number: PhoneNumber) -> str:
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)[1:]


def parse_msisdn(text: str, country: str) -> str:
    """A number as people write it: `040 123 4567`, `+358 40…`, `0035840…` or `35840…`."""
    compact = re.sub(r"[\s().\-\u2010-\u2015\u200e\u200f\u202a-\u202e]", "", text[:64])
    if len(text) <= 64 and re.fullmatch(r"\+?[0-9]{5,17}", compact):
        for reading in _readings(compact, country):
            try:
                number = phonenumbers.parse(reading, country)
            except phonenumbers.NumberParseException:
                continue
            if phonenumbers.is_possible_number(number):
                return _e164(number)
    raise Refusal(phrase("{text!r} is not a phone number.", text=text[:64]))


def spellings(text: str, country: str) -> list[str]:
    """What a number that someone looks for may be stored as. A gateway's need not be possible."""
    found = [international_digits(text) or text] if text.isprintable() else []
    with suppress(Refusal):
        found.append(parse_msisdn(text, country))
    return found


def _readings(compact: str, country: str) -> list[str]:
    if compact.startswith("00"):
        return [f"+{compact[2:]}"]
    if compact.startswith(("+", "0")):
        return [compact]
    # Bare digits are international, unless the country (as Estonia) dials without a 0.
    return (
        [f"+{compact}"]
        if phonenumbers.ndd_prefix_for_region(country, True) or len(compact) > 9
        else [compact]
    )


def sender_type(sender: str) -> SenderType:
    if re.fullmatch(r"(\+|00)[0-9]{7,15}|[1-9][0-9]{8,14}", sender):
        return SenderType.INTERNATIONAL
    return SenderType.NATIONAL if re.fullmatch(r"[0-9]{1,15}", sender) else SenderType.ALPHANUMERIC


def sender_digits(sender: str) -> str:
    """An international one without its + or 00, and any other as it is."""
    is_international = sender_type(sender) is SenderType.INTERNATIONAL
    return (is_international and international_digits(sender)) or sender
