"""UCP's framing: STX, a header, fields between slashes, a checksum and ETX."""

import re
from collections.abc import Iterator, Sequence

from engine.gateways.links.link import Frame, Garbage

MAX_FRAME_BYTES = 99_999  # the length has five digits
_STX, _ETX = b"\x02", b"\x03"
_HEADER = re.compile(rb"(\d\d)/(\d{5})/([OR])/(\d\d)/")
_HEADER_BYTES = 14


def frame(operation: int, fields: Sequence[str], number: int, *, is_answer: bool = False) -> bytes:
    data = "".join(f"{field}/" for field in fields)
    length = _HEADER_BYTES + len(data) + 2
    text = f"{number:02}/{length:05}/{'R' if is_answer else 'O'}/{operation:02}/{data}".encode()
    return b"%b%b%02X%b" % (_STX, text, sum(text) % 256, _ETX)


def fields_in(raw: bytes) -> list[str]:
    return raw[_HEADER_BYTES:].decode("latin-1").split("/")[:-1]


def is_intact(raw: bytes) -> bool:
    return raw[-2:].upper() == b"%02X" % (sum(raw[:-2]) % 256)


class UcpFramer:
    """A frame's `raw` is without STX and ETX."""

    numbers = range(100)

    def __init__(self) -> None:
        self._held = bytearray()

    def feed(self, data: bytes) -> Iterator[Frame]:
        held = self._held
        held += data
        while held:
            if held[0] in b"\r\n":
                del held[0]
                continue
            if held[:1] != _STX:
                raise Garbage(f"the byte 0x{held[0]:02X} where a frame should start")
            if len(held) <= _HEADER_BYTES:
                return
            header = _HEADER.fullmatch(bytes(held[1 : 1 + _HEADER_BYTES]))
            if not header or (length := int(header[2])) < _HEADER_BYTES + 2:
                raise Garbage("a frame without a header")
            end = held.find(_ETX, 0, length + 2)
            if end < 0 and len(held) < length + 2:
                return
            if end != length + 1:
                raise Garbage(f"a frame that is not the {length} characters that it says")
            raw = bytes(held[1:end])
            del held[: end + 1]
            if header[3] == b"R" and not is_intact(raw):  # an operation can be asked for again
                raise Garbage("a result with a wrong checksum")
            yield Frame(int(header[1]), int(header[4]), header[3] == b"R", raw)
