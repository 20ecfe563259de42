"""What a short message carries, whatever the protocol: its alphabet, header and parts."""

from collections.abc import Iterator
from enum import IntEnum

from gsm0338 import Codec
from msgspec import Struct

_GSM = Codec()
_ESCAPE = b"\x1b"
_CONCATENATION_BYTES = {0x00: 3, 0x08: 4}  # with a reference of 8 bits, and of 16


class Alphabet(IntEnum):
    """The values are those of the data coding scheme."""

    GSM = 0
    BINARY = 4
    UCS2 = 8


class Place(Struct, frozen=True):
    """Of a part, in a long message."""

    reference: int
    total: int
    number: int

    @property
    def udh(self) -> bytes:
        return bytes((5, 0, 3, self.reference, self.total, self.number))


class Content(Struct, frozen=True):
    alphabet: Alphabet
    text: str  # in hex, if binary
    size: int  # in septets, or else octets
    message_class: int | None
    udh: bytes  # without the concatenation element
    place: Place | None
    parts: int  # that it takes on the air


def gsm_bytes(text: str, errors: str = "strict") -> bytes:
    return bytes(_GSM.encode(text, errors)[0])


def gsm_text(septets: bytes) -> str:
    if septets.endswith(_ESCAPE):
        raise ValueError("half of a character")
    return str(_GSM.decode(septets)[0])


def is_gsm(text: str) -> bool:
    try:
        return gsm_text(gsm_bytes(text)) == text
    except ValueError:
        return False


def packed(septets: bytes) -> bytes:
    """Packs septets as they go on the air. Seven spare bits are filled with a carriage return."""
    if len(septets) % 8 == 7:
        septets += b"\r"
    bits = "".join(f"{septet:07b}" for septet in reversed(septets))
    return int(bits or "0", 2).to_bytes((len(bits) + 7) // 8, "little")


def encode(text: str) -> tuple[Alphabet, list[bytes]]:
    """The parts that a handset would send."""
    alphabet = Alphabet.GSM if is_gsm(text) else Alphabet.UCS2
    return alphabet, _split(text, alphabet, 0)


def read_coding(scheme: int) -> tuple[Alphabet, int | None]:
    """The alphabet and the message class."""
    if scheme in (0, 4, 8):
        return Alphabet(scheme), None
    if 0x10 <= scheme <= 0x1B or 0xF0 <= scheme <= 0xF7:
        return Alphabet(scheme & 0x0C), scheme & 3
    raise ValueError(f"the data coding {scheme:#04x}")


def read_content(alphabet: Alphabet, message_class: int | None, udh: bytes, data: bytes) -> Content:
    """Raises ValueError. A part is decoded alone, so a character split between two is an error."""
    if udh and udh[0] != len(udh) - 1:
        raise ValueError("a UDH of the wrong length")
    place, others = None, b""
    for kind, value in _elements(udh[1:]):
        if kind not in _CONCATENATION_BYTES:
            others += bytes((kind, len(value))) + value
        elif len(value) == _CONCATENATION_BYTES[kind] and 1 <= value[-1] <= value[-2]:
            place = Place(int.from_bytes(value[:-2]), value[-2], value[-1])
        else:
            raise ValueError("a faulty concatenation element")
    if alphabet is Alphabet.GSM:
        text = gsm_text(data)
    else:
        text = data.hex() if alphabet is Alphabet.BINARY else data.decode("utf-16-be")
    is_single = len(data) <= _room(alphabet, len(udh))
    parts = 1 if is_single else len(_split(text, alphabet, len(udh)))
    header = bytes((len(others),)) + others if others else b""
    return Content(alphabet, text, len(data), message_class, header, place, parts)


def _elements(header: bytes) -> Iterator[tuple[int, bytes]]:
    while header:
        if len(header) < 2 or len(header) < (end := 2 + header[1]):
            raise ValueError("a UDH element that is cut short")
        yield header[0], header[2:end]
        header = header[end:]


def _room(alphabet: Alphabet, udh_bytes: int) -> int:
    octets = 140 - udh_bytes
    return octets * 8 // 7 if alphabet is Alphabet.GSM else octets


def _split(text: str, alphabet: Alphabet, udh_bytes: int) -> list[bytes]:
    if alphabet is Alphabet.BINARY:
        units = [bytes((octet,)) for octet in bytes.fromhex(text)]
    elif alphabet is Alphabet.GSM:
        units = [gsm_bytes(character) for character in text]
    else:
        units = [character.encode("utf-16-be", "surrogatepass") for character in text]
    if len(whole := b"".join(units)) <= _room(alphabet, udh_bytes):
        return [whole]
    room, parts = _room(alphabet, max(udh_bytes, 1) + 5), [b""]
    for unit in units:
        if len(parts[-1]) + len(unit) > room:
            parts.append(b"")
        parts[-1] += unit
    return parts
