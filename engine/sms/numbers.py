"""Phone numbers and sender names. An msisdn is international, digits only: 358401234567."""

import re
from contextlib import suppress
from enum import Enum, auto

import phonenumbers

from engine.errors import Refusal

_INTERNATIONAL = re.compile(r"(?:\+|00)?([0-9]{1,32})")


class SenderType(Enum):
    ALPHANUMERIC = auto()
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
                return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)[1:]
    raise Refusal(f"{text[:64]!r} is not a phone number.")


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
