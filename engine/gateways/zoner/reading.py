"""What Zoner hands over: incoming messages, statuses and credits."""

import re
from datetime import UTC, datetime
from decimal import Decimal

from billing.verdict import Status
from engine.errors import flat_phrase
from engine.gateways.adapter import (
    Balance,
    DeliveryReport,
    Incoming,
    Item,
    Subject,
    Unreadable,
    whole_or_part,
)
from engine.gateways.zoner.settings import Zoner
from engine.sms.numbers import as_given
from engine.sms.segments import Alphabet, as_received, place_in
from subscriptions.streaks import BILLING_ERROR, SUBSCRIBER_ERROR

_MESSAGE = re.compile(
    rb"(\d{1,40}):([ -9;-~]{1,32}):(\+?\d{1,32}):(\d{1,3}):(\d{0,11}):([0-9A-Fa-f]*):(.*)",
    re.DOTALL,
)
# The start of a message as far as its recipient, and all of the fields before its text.
_ADDRESSED = re.compile(rb"\d{1,40}:[^:\n]{0,32}:\+?(\d{1,32}):")
_ALL_FIELDS = re.compile(rb"\d{1,40}:[^:\n]{0,32}:\+?\d{7,32}:\d{1,3}:\d{0,11}:[0-9A-Fa-f]*:")
_STATUS = re.compile(rb"(\d{1,40}):(\d{0,3}):(\w{0,8}):(\d{0,11}):")
_ALPHABETS: dict[int, Alphabet] = {
    0: "latin-1",
    1: "latin-1",
    2: "binary",
    4: "ucs2",
    5: "ucs2",
    6: "gsm",
    7: "gsm",
}

_NOT_FINAL = (2, 11, 12)  # buffered, and two kinds of unknown
_DELIVERED, _FAILURES = 1, {3: "delivery_failed", 5: "expired", 6: "rejected", 7: "network_error"}
_REASONS = {
    code: reason
    for reason, codes in {
        SUBSCRIBER_ERROR: (0x0001, 0x0009, 0x000A, 0x000B, 0x002C),
        BILLING_ERROR: (0x0008, 0x000D, 0x000F),
        "absent": (0x0005, 0x0006, 0x001B, 0x001F, 0x0021, 0x002D, 0x002E, 0xC002, 0xC008),
        "phone_error": (0x0007, 0x000C, 0x001C, 0x0047, 0x6000, 0x6001, 0x6002, 0xC004),
        "number_refused": (0x6005, 0xE081),
    }.items()
    for code in codes
}  # every other code is the network's own trouble


def read(_: Zoner, subject: Subject, raw: bytes) -> list[Item]:
    if not raw.strip():
        return []
    if subject is Subject.CREDITS:
        credits = credits_in(raw)
        return [
            Unreadable(raw, flat_phrase("it is not a balance"))
            if credits is None
            else Balance(credits)
        ]
    if subject is Subject.REPORTS:
        return _status(raw.strip())
    items = [item for record in _records(raw.strip(b"\r\n")) for item in _message(record)]
    if subject is Subject.LATEST:  # its order is not specified
        items.sort(key=lambda item: int(getattr(item, "gateway_id", 0)))
    return items


def credits_in(raw: bytes) -> Decimal | None:
    if is_out_of_credits(raw):
        return Decimal(0)
    found = re.fullmatch(rb"\s*(-?\d{1,18}(?:[.,]\d{1,9})?)\s*", raw)
    return Decimal(found[1].decode().replace(",", ".")) if found else None


def is_out_of_credits(raw: bytes) -> bool:
    return raw.lstrip().startswith((b"Krediitit loppu", b"Krediitit vanhentuneet"))


def _records(answer: bytes) -> list[bytes]:
    """Cuts an answer into its messages.

    A line break ends a message, but a text may have line breaks too, and colons as in a time of
    day. So a line starts a message only if it has every field, with a whole phone number as the
    recipient, or if it is addressed as the first line is: all in one answer are to one number.
    """
    first, *lines = answer.split(b"\n")
    ours, records = _ADDRESSED.match(first), [[first]]
    for line in lines:
        addressed = _ADDRESSED.match(line)
        if (ours and addressed and addressed[1] == ours[1]) or _ALL_FIELDS.match(line):
            records.append([])
        records[-1].append(line)
    return [b"\n".join(record) for record in records]


def _message(record: bytes) -> list[Item]:
    # A line break at the end cannot be told from the answer's own, and a repeat must read the same.
    found = _MESSAGE.fullmatch(record := record.rstrip(b"\r\n"))
    if not found or not found[2].strip():
        return [Unreadable(record, flat_phrase("it is not a message"))]
    message_id, sender, to, coding, stamp, udh = (each.decode() for each in found.groups()[:6])
    if (alphabet := _ALPHABETS.get(int(coding))) is None:
        return [Unreadable(record, flat_phrase("its Dcs is {coding}", coding=coding))]
    data, rest = found[7], b""
    try:
        header = bytes.fromhex(udh)
        if alphabet in ("binary", "ucs2"):
            data, _, rest = data.partition(b"\n")
            data = bytes.fromhex(data.decode())
    except ValueError:
        return [Unreadable(record, flat_phrase("it is not hex where it should be"))]
    if alphabet == "latin-1":  # the euro sign is listed under both of these bytes
        text = data.decode(alphabet).replace("\x80", "€").replace("\xa4", "€")
        data, alphabet = text.encode("utf-16-be"), "ucs2"
    has_length = header[:1] == bytes((max(len(header) - 1, 1),))
    elements = header[has_length:]
    message = Incoming(message_id, as_given(sender), as_given(to), "", None, _moment(stamp), record)
    item = whole_or_part(message, place_in(elements), data, as_received(alphabet, elements))
    return [item, Unreadable(rest, flat_phrase("it is not a message"))] if rest.strip() else [item]


def _status(raw: bytes) -> list[Item]:
    """The fields after these are not read: an IPv6 address among them would shift the rest."""
    found = _STATUS.match(raw)
    if not found:
        return [Unreadable(raw, flat_phrase("it is not a status"))]
    message_id, code, error, stamp = (each.decode() for each in found.groups())
    if not int(code or 0):
        return []
    status, reason = Status.DELIVERED if int(code) == _DELIVERED else Status.PENDING, None
    if int(code) in _FAILURES:
        status, reason = Status.FAILED, _FAILURES[int(code)]
        if re.fullmatch(r"(0x)?[0-9A-Fa-f]+", error) and int(error, 16) and reason != "expired":
            reason = _REASONS.get(int(error, 16), "network_error")
    unknown = code if status is Status.PENDING and int(code) not in _NOT_FINAL else None
    return [DeliveryReport(message_id, None, None, status, reason, _moment(stamp), raw, unknown)]


def _moment(stamp: str) -> datetime | None:
    return datetime.fromtimestamp(int(stamp), UTC) if int(stamp or 0) else None
