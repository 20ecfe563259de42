"""A message as the network carries it: bytes in an alphabet, in parts with a user data header."""

import re
from collections.abc import Iterator
from typing import Literal

import gsm0338
from msgspec import Struct

from engine.sms.content import Extras
from engine.sms.parts import is_gsm, split

# "8-bit" is incoming data that may be a text, and "binary" is data that is known not to be.
Alphabet = Literal["gsm", "latin-1", "ucs2", "binary", "8-bit"]

_GSM = gsm0338.Codec()
_PART_BYTES = 140
_CODINGS: dict[Alphabet, int] = {"gsm": 0x00, "binary": 0x04, "ucs2": 0x08}
_PORT_ELEMENTS = (0x04, 0x05)  # in a header: the data is for an application, such as a vCard
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x0c\x0e-\x1f\x7f-\x9f]")
_UNSTORABLE = re.compile(r"[\0\ud800-\udfff]")


class Segment(Struct, frozen=True):
    header: bytes  # with its length byte; empty if there is none
    data: bytes


class Place(Struct, frozen=True):
    """Where a part belongs in a long message."""

    reference: int
    total: int
    number: int


def alphabet_for(text: str, extras: Extras | None) -> Alphabet:
    return "binary" if extras and extras.data else "gsm" if is_gsm(text) else "ucs2"


def encode(text: str, alphabet: Alphabet) -> bytes:
    """GSM 03.38 is unpacked, a septet to a byte."""
    return bytes(_GSM.encode(text)[0]) if alphabet == "gsm" else text.encode("utf-16-be")


def decode(data: bytes, alphabet: Alphabet) -> str:
    """Never fails. Binary data is given in hex."""
    match alphabet:
        case "binary":
            return data.hex()
        case "8-bit":
            return plain_text(data, "utf-8") or plain_text(data, "latin-1") or data.hex()
        case "gsm":
            return str(_GSM.decode(data, "replace")[0])
    return storable(data.decode("utf-16-be" if alphabet == "ucs2" else alphabet, "replace"))


def plain_text(data: bytes, charset: str) -> str | None:
    """Decodes the bytes if they are a text in that character set, with no control characters."""
    try:
        text = data.decode(charset).rstrip("\0")
    except UnicodeDecodeError:
        return None
    return None if _CONTROLS.search(text) else text


def storable(text: str) -> str:
    """Without what PostgreSQL's text cannot hold."""
    return _UNSTORABLE.sub(" ", text)


def whole(text: str, extras: Extras | None, alphabet: Alphabet | None = None) -> Segment:
    if extras and extras.data:
        return Segment(_header(bytes.fromhex(extras.udh)[1:]), bytes.fromhex(extras.data))
    return Segment(b"", encode(text, alphabet or alphabet_for(text, None)))


def segments(
    text: str, extras: Extras | None, reference: int, alphabet: Alphabet | None = None
) -> list[Segment]:
    """Splits a message into parts. Unless an alphabet is given, it is the thriftiest that fits."""
    alphabet = alphabet or alphabet_for(text, extras)
    alone = whole(text, extras, alphabet)
    if alphabet != "binary":
        pieces = [encode(piece, alphabet) for piece in split(text, as_ucs2=alphabet == "ucs2")]
    elif len(alone.header) + len(alone.data) <= _PART_BYTES:
        pieces = [alone.data]
    else:
        room = _PART_BYTES - 6 - len(alone.header[1:])
        pieces = [alone.data[at : at + room] for at in range(0, len(alone.data), room)]
    if len(pieces) == 1:
        return [alone]
    return [
        Segment(_header(bytes((0, 3, reference, len(pieces), number)) + alone.header[1:]), piece)
        for number, piece in enumerate(pieces, 1)
    ]


def part_count(text: str, extras: Extras | None) -> int:
    return len(segments(text, extras, 0)) if extras and extras.data else len(split(text))


def _header(elements: bytes) -> bytes:
    return bytes((len(elements),)) + elements if elements else b""


def place_in(elements: bytes) -> Place | None:
    """From a header without its length byte. None if the message is whole."""
    for kind, value in _each_element(elements):
        if (kind, len(value)) in ((0x00, 3), (0x08, 4)):
            return place(int.from_bytes(value[:-2]), value[-2], value[-1])
    return None


def as_received(alphabet: Alphabet, elements: bytes) -> Alphabet:
    """Takes incoming binary data for a possible text, unless its header names a port."""
    is_for_a_port = any(kind in _PORT_ELEMENTS for kind, _ in _each_element(elements))
    return "8-bit" if alphabet == "binary" and not is_for_a_port else alphabet


def _each_element(elements: bytes) -> Iterator[tuple[int, bytes]]:
    while len(elements) >= 2:
        kind, length = elements[:2]
        yield kind, elements[2 : 2 + length]
        elements = elements[2 + length :]


def place(reference: int, total: int, number: int) -> Place | None:
    """As on a phone, numbering that makes no sense is ignored."""
    return Place(reference, total, number) if 1 <= number <= total and 1 < total < 256 else None


def coding_of(alphabet: Alphabet, extras: Extras | None) -> int:
    """The data coding scheme of GSM 03.38."""
    wanted = extras.wanted_class if extras else None
    return _CODINGS[alphabet] | (0 if wanted is None else 0x10 | wanted)


def alphabet_in(coding: int) -> Alphabet:
    if coding >= 0xF0:
        return "binary" if coding & 0x04 else "gsm"
    if coding >= 0xC0:  # the message-waiting groups
        return "ucs2" if coding >= 0xE0 else "gsm"
    return "ucs2" if coding & 0x08 else "binary" if coding & 0x04 else "gsm"
