"""What a message's text may be, and how many SMS it takes."""

import re
import unicodedata

from gsm0338.charset import BASIC_CHARACTER_SET, BASIC_CHARACTER_SET_EXTENSION

from engine.errors import Refusal

MAX_TEXT_LENGTH = 2000

_SEPTETS = {
    unicodedata.lookup(name): septets
    for septets, table in ((2, BASIC_CHARACTER_SET_EXTENSION), (1, BASIC_CHARACTER_SET))
    for name in table.values()
    if name != "ESCAPE"
}
_UNSENDABLE = re.compile(r"[\x00-\x08\x0b\x0e-\x1f\x7f-\x9f\ud800-\udfff]")


def check_text(text: str) -> None:
    if not text.strip():
        raise Refusal("The text is empty.")
    if len(text) > MAX_TEXT_LENGTH:
        raise Refusal(f"The text has {len(text)} characters; the most is {MAX_TEXT_LENGTH}.")
    if found := _UNSENDABLE.search(text):
        raise Refusal(f"The text has the control character U+{ord(found[0]):04X}.")


def sendable(text: str) -> str:
    """Someone else's words, made fit to be sent on."""
    return _UNSENDABLE.sub("", text)


def count_parts(text: str) -> int:
    """A two-septet character, or a surrogate pair, is never split between parts."""
    if all(character in _SEPTETS for character in text):
        sizes, alone, joined = [_SEPTETS[character] for character in text], 160, 153
    else:
        sizes, alone, joined = [1 + (ord(character) > 0xFFFF) for character in text], 70, 67
    if sum(sizes) <= alone:
        return 1
    parts, used = 1, 0
    for size in sizes:
        if used + size > joined:
            parts, used = parts + 1, 0
        used += size
    return parts
