"""EMI/UCP 4.0: frames, error codes, and the fields of the 50 series."""

import re
from enum import IntEnum

from msgspec import Struct

STX, ETX = b"\x02", b"\x03"
ALERT, SUBMIT, DELIVER, NOTIFY, SESSION = 31, 51, 52, 53, 60
_HEADER = re.compile(r"([0-9]{2})/([0-9]{5})/([OR])/([0-9]{2})/")
_HEX = re.compile(r"(?:[0-9A-F]{2})*")
_OVERHEAD = len("00/00000/O/00/") + len("/00")


class Error(IntEnum):
    CHECKSUM = 1
    SYNTAX = 2
    NOT_SUPPORTED = 3
    NOT_ALLOWED = 4
    BARRED = 5
    ADC_INVALID = 6
    AUTHENTICATION = 7
    NO_DEFERRING = 18
    TIME_PERIOD = 22
    MESSAGE_TYPE = 23
    TOO_LONG = 24


class Frame(Struct, frozen=True):
    trn: int
    is_result: bool
    code: int
    fields: list[str]
    error: Error | None  # in its length or checksum


class Message(Struct):
    """The fields of operations 51 to 53, in their order."""

    adc: str = ""
    oadc: str = ""
    ac: str = ""
    nrq: str = ""
    nadc: str = ""
    nt: str = ""
    npid: str = ""
    lrq: str = ""
    lrad: str = ""
    lpid: str = ""
    dd: str = ""
    ddt: str = ""
    vp: str = ""
    rpid: str = ""
    scts: str = ""
    dst: str = ""
    rsn: str = ""
    dscts: str = ""
    mt: str = ""
    nb: str = ""
    msg: str = ""
    mms: str = ""
    pr: str = ""
    dcs: str = ""
    mcls: str = ""
    rpi: str = ""
    cpg: str = ""
    rply: str = ""
    otoa: str = ""
    hplmn: str = ""
    xser: str = ""
    res4: str = ""
    res5: str = ""


def frame(trn: int, kind: str, code: int, body: bytes) -> bytes:
    start = f"{trn:02}/{len(body) + _OVERHEAD:05}/{kind}/{code:02}/".encode() + body + b"/"
    return b"%b%b%02X%b" % (STX, start, sum(start) & 0xFF, ETX)


def joined(*fields: str) -> bytes:
    return "/".join(fields).encode("ascii", "replace")


def read_frame(data: bytes) -> Frame | None:
    """From between STX and ETX. None if even the header is unreadable."""
    text = data.decode("latin-1")
    if not (header := _HEADER.match(text)):
        return None
    *fields, checksum = text[header.end() :].split("/")
    error = None
    if checksum != f"{sum(data[:-2]) & 0xFF:02X}":
        error = Error.CHECKSUM
    elif int(header[2]) != len(data):
        error = Error.SYNTAX
    return Frame(int(header[1]), header[3] == "R", int(header[4]), fields, error)


def from_hex(text: str) -> bytes:
    if not _HEX.fullmatch(text):
        raise ValueError("a field that is not upper-case hex")
    return bytes.fromhex(text)


def to_hex(data: bytes) -> str:
    return data.hex().upper()


def unpacked(packed: bytes, bits: int) -> bytes:
    if len(packed) != (bits + 7) // 8:
        raise ValueError("packed septets of the wrong length")
    number = int.from_bytes(packed, "little")
    return bytes(number >> at & 0x7F for at in range(0, bits - 6, 7))
