"""Reading an operation 51, and holding it to Telia's rules."""

import re
from datetime import UTC, datetime

from engine.sandbox.telia.centre import Rejection
from engine.sandbox.telia.centre_content import (
    Alphabet,
    Content,
    gsm_text,
    read_coding,
    read_content,
)
from engine.sandbox.telia.centre_delivery import FAILURES, ZONE, Outcome, Submit
from engine.sandbox.telia.ucp_wire import Error, Message, from_hex, unpacked

ALPHANUMERIC = "5039"
_MAX_BYTES = 2048
_UDH, _DCS = 1, 2
_NOTIFICATIONS = {1: {Outcome.DELIVERED}, 2: FAILURES, 4: {Outcome.BUFFERED}}
_DEFAULT_NT = 3


def read_submit(message: Message, now: datetime) -> Submit:
    if message.mt not in ("3", "4"):
        raise Rejection(Error.MESSAGE_TYPE, f"the MT {message.mt!r}")
    if message.dd == "1":
        raise Rejection(Error.NO_DEFERRING, "a deferred delivery")
    try:
        sender, content, wanted = _sender(message), _content(message), _wanted(message)
    except ValueError as error:
        raise Rejection(Error.SYNTAX, f"an unreadable 51: {error}") from None
    if content.size > _MAX_BYTES or content.parts > (1 if content.place else 255):
        raise Rejection(Error.TOO_LONG, "a message that is too long")
    expires_at = _expiry(message.vp, now) if message.vp else None
    return Submit(sender, message.adc.removeprefix("00"), content, expires_at, wanted)


def _sender(message: Message) -> str:
    if message.otoa == ALPHANUMERIC and (packed := from_hex(message.oadc)):
        semi_octets = packed[0]
        if 1 <= len(septets := unpacked(packed[1:], semi_octets * 4)) <= 11:
            return gsm_text(septets)
    elif message.otoa in ("", "1139") and re.fullmatch("[0-9]{1,16}", message.oadc):
        return message.oadc
    raise ValueError(f"the OAdC {message.oadc!r} with OTOA {message.otoa!r}")


def _wanted(message: Message) -> frozenset[Outcome]:
    if not re.fullmatch("[01]?/[0-7]?", f"{message.nrq}/{message.nt}"):
        raise ValueError("NRq or NT out of range")
    types = (int(message.nt or 0) or _DEFAULT_NT) if message.nrq == "1" else 0
    return frozenset(each for bit, kinds in _NOTIFICATIONS.items() if types & bit for each in kinds)


def _content(message: Message) -> Content:
    services, data = _services(from_hex(message.xser)), from_hex(message.msg)
    is_text = message.mt == "3"
    alphabet = Alphabet.GSM if is_text or message.dcs == "0" else Alphabet.BINARY
    if not re.fullmatch("[0-3]?", message.mcls):
        raise ValueError("MCLs out of range")
    message_class = int(message.mcls) if message.mcls else None
    if _DCS in services:
        if len(services[_DCS]) != 1:
            raise ValueError("a DCS that is not one octet")
        alphabet, coded_class = read_coding(services[_DCS][0])
        message_class = message_class if coded_class is None else coded_class
    if is_text:
        if alphabet is not Alphabet.GSM:
            raise ValueError("MT 3 in another alphabet than GSM 03.38")
    elif not re.fullmatch("[0-9]{1,5}", message.nb):
        raise ValueError("MT 4 without NB")
    elif alphabet is Alphabet.GSM:
        data = unpacked(data, int(message.nb))
    elif int(message.nb) != len(data) * 8:
        raise ValueError("an NB that is not the number of bits")
    return read_content(alphabet, message_class, services.get(_UDH, b""), data)


def _services(xser: bytes) -> dict[int, bytes]:
    found = {}
    while xser:
        if len(xser) < 2 or len(xser) < (end := 2 + xser[1]):
            raise ValueError("an XSer that is cut short")
        found[xser[0]], xser = xser[2:end], xser[end:]
    return found


def _expiry(vp: str, now: datetime) -> datetime:
    try:
        if not re.fullmatch("[0-9]{10}", vp):
            raise ValueError(vp)
        day, month, year, hour, minute = (int(vp[at : at + 2]) for at in range(0, 10, 2))
        # Of the hour that autumn repeats, the later: the earlier may have passed.
        local = datetime(2000 + year, month, day, hour, minute, tzinfo=ZONE, fold=1)
    except ValueError:
        raise Rejection(Error.TIME_PERIOD, f"the VP {vp!r}") from None
    if (expires_at := local.astimezone(UTC)) < now.replace(second=0, microsecond=0):
        raise Rejection(Error.TIME_PERIOD)
    return expires_at
