"""SMPP 3.4: commands, statuses, and the fields of a PDU."""

import struct
from enum import IntEnum

from engine.sandbox.telia.centre import Rejection

HEADER = struct.Struct(">IIII")  # length, command, status, sequence number
RESPONSE = 0x80000000
MAX_SEQUENCE = 0x7FFFFFFF
MAX_PDU_BYTES = 70_000  # a full message_payload, and the fields around it
VERSION = 0x34
_TLV = struct.Struct(">HH")


class Command(IntEnum):
    BIND_RECEIVER = 0x01
    BIND_TRANSMITTER = 0x02
    SUBMIT_SM = 0x04
    DELIVER_SM = 0x05
    UNBIND = 0x06
    CANCEL_SM = 0x08
    BIND_TRANSCEIVER = 0x09
    ENQUIRE_LINK = 0x15
    DATA_SM = 0x103
    GENERIC_NACK = RESPONSE


class Status(IntEnum):
    """The specification's names, without their ESME_R."""

    INVMSGLEN = 0x01
    INVCMDLEN = 0x02
    INVCMDID = 0x03
    INVBNDSTS = 0x04
    ALYBND = 0x05
    INVPRTFLG = 0x06
    INVREGDLVFLG = 0x07
    INVSRCADR = 0x0A
    INVDSTADR = 0x0B
    BINDFAIL = 0x0D
    INVPASWD = 0x0E
    INVSYSID = 0x0F
    CANCELFAIL = 0x11
    MSGQFUL = 0x14
    INVESMCLASS = 0x43
    SUBMITFAIL = 0x45
    INVSRCTON = 0x48
    INVSRCNPI = 0x49
    INVDSTTON = 0x50
    INVDSTNPI = 0x51
    THROTTLED = 0x58
    INVSCHED = 0x61
    INVEXPIRY = 0x62
    INVOPTPARSTREAM = 0xC0
    OPTPARNOTALLWD = 0xC1


class Tag(IntEnum):
    RECEIPTED_MESSAGE_ID = 0x001E
    SAR_MSG_REF_NUM = 0x020C
    SAR_TOTAL_SEGMENTS = 0x020E
    SAR_SEGMENT_SEQNUM = 0x020F
    SC_INTERFACE_VERSION = 0x0210
    NETWORK_ERROR_CODE = 0x0423
    MESSAGE_PAYLOAD = 0x0424
    MESSAGE_STATE = 0x0427


NAMES = {each | RESPONSE: f"{each.name.lower()}_resp" for each in Command} | {
    each.value: each.name.lower() for each in Command
}


def pdu(command: int, status: int, sequence: int, body: bytes = b"") -> bytes:
    return HEADER.pack(HEADER.size + len(body), command, status, sequence) + body


def string(text: str) -> bytes:
    return text.encode("latin-1", "replace") + b"\0"


def tlv(tag: Tag, value: bytes) -> bytes:
    return _TLV.pack(tag, len(value)) + value


class Fields:
    """Reads a body from its start."""

    def __init__(self, body: bytes) -> None:
        self._body = body
        self._at = 0

    def octets(self, count: int) -> bytes:
        start, self._at = self._at, self._at + count
        if self._at > len(self._body):
            raise Rejection(Status.INVCMDLEN, "a PDU that is cut short")
        return self._body[start : self._at]

    def string(self) -> str:
        end = self._body.find(0, self._at)
        if end < 0:
            raise Rejection(Status.INVCMDLEN, "a string without its end")
        start, self._at = self._at, end + 1
        return self._body[start:end].decode("latin-1")

    def address(self) -> tuple[int, int, str]:
        ton, npi = self.octets(2)
        return ton, npi, self.string()

    def options(self) -> dict[int, bytes]:
        found = {}
        try:
            while self._at < len(self._body):
                tag, size = _TLV.unpack(self.octets(_TLV.size))
                found[tag] = self.octets(size)
        except Rejection:
            raise Rejection(Status.INVOPTPARSTREAM, "a TLV that is cut short") from None
        return found
