"""What the bytes of a text may say, if they are not in the alphabet that they were labelled with.

Centres and phones get the label wrong: a text comes as 8-bit data, or packed where a septet to a
byte was agreed. Nothing is bought or joined on such a guess, but a STOP must not be lost to it.
"""

from collections.abc import Iterator, Sequence

from engine.sms.packing import unpack
from engine.sms.segments import decode, plain_text

_MOST_BYTES = 1600  # ten full parts
_JOINING_HEADER_BYTES = 6


def readings(parts: Sequence[bytes]) -> Iterator[str]:
    """Gives each other text that a message's parts could hold."""
    data = b"".join(parts)
    if len(data) > _MOST_BYTES:
        return
    for charset in ("utf-8", "latin-1", "utf-16-be", "utf-16-le"):
        if text := plain_text(data, charset):
            yield text
    if b"\0" not in data:  # or it is half of a 16-bit character
        yield decode(data, "gsm")
    header_bytes = _JOINING_HEADER_BYTES if len(parts) > 1 else 0
    yield decode(b"".join(unpack(part, header_bytes) for part in parts), "gsm")
