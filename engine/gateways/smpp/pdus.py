"""SMPP's framing, and the PDUs that are only a header and a few strings.

The library encodes `submit_sm`, and `deliveries` decodes what the centre brings.
"""

import struct
from collections.abc import Iterator
from enum import IntEnum

from engine.gateways.links.link import Frame, Garbage

MAX_PDU_BYTES = 70_000  # a full message_payload, and the fields around it
ANSWER = 0x8000_0000

_HEADER = struct.Struct(">IIII")


class Command(IntEnum):
    GENERIC_NACK = 0x00
    BIND_RECEIVER = 0x01
    BIND_TRANSMITTER = 0x02
    SUBMIT_SM = 0x04
    DELIVER_SM = 0x05
    UNBIND = 0x06
    CANCEL_SM = 0x08
    BIND_TRANSCEIVER = 0x09
    ENQUIRE_LINK = 0x15
    ALERT_NOTIFICATION = 0x102
    DATA_SM = 0x103


class Code(IntEnum):
    """The values of command_status that we tell apart, without their ESME_R."""

    OK = 0x00
    INVMSGLEN = 0x01
    INVCMDID = 0x03
    INVBNDSTS = 0x04
    ALYBND = 0x05
    SYSERR = 0x08
    INVSRCADR = 0x0A
    INVDSTADR = 0x0B
    BINDFAIL = 0x0D
    INVPASWD = 0x0E
    INVSYSID = 0x0F
    MSGQFUL = 0x14
    INVSRCTON = 0x48
    INVSRCNPI = 0x49
    INVSYSTYP = 0x53
    THROTTLED = 0x58
    X_T_APPN = 0x64


class Tag(IntEnum):
    RECEIPTED_MESSAGE_ID = 0x001E
    SAR_MSG_REF_NUM = 0x020C
    SAR_TOTAL_SEGMENTS = 0x020E
    SAR_SEGMENT_SEQNUM = 0x020F
    MESSAGE_PAYLOAD = 0x0424
    MESSAGE_STATE = 0x0427


def name_of(status: int) -> str:
    return f"ESME_R{Code(status).name}" if status in set(Code) else f"SMPP status 0x{status:08X}"


def pdu(command: int, number: int, *fields: str | int, status: int = Code.OK) -> bytes:
    """A text is a C string, and a number is one byte."""
    body = b"".join(
        bytes((field,)) if isinstance(field, int) else field.encode("latin-1", "replace") + b"\0"
        for field in fields
    )
    return _HEADER.pack(_HEADER.size + len(body), command, status, number) + body


def status_in(frame: Frame) -> int:
    return int.from_bytes(frame.raw[8:12])


def first_string(frame: Frame) -> str:
    return frame.raw[_HEADER.size :].partition(b"\0")[0].decode("latin-1")


class SmppFramer:
    numbers = range(1, 0x8000_0000)

    def __init__(self) -> None:
        self._held = bytearray()

    def feed(self, data: bytes) -> Iterator[Frame]:
        held = self._held
        held += data
        while len(held) >= 4:
            length = int.from_bytes(held[:4])
            if not _HEADER.size <= length <= MAX_PDU_BYTES:
                raise Garbage(f"a PDU whose length is 0x{length:X}")
            if len(held) < length:
                return
            _, command, _, number = _HEADER.unpack_from(held)
            raw = bytes(held[:length])
            del held[:length]
            yield Frame(number, command & ~ANSWER, bool(command & ANSWER), raw)
