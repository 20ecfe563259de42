"""How a text is encoded, and how many SMS it takes."""

import unicodedata
from typing import Literal

from gsm0338.charset import BASIC_CHARACTER_SET, BASIC_CHARACTER_SET_EXTENSION
from msgspec import Struct

from engine.errors import joined, phrase, reworded

ADVISED_MOST_PARTS = 3

_SEPTETS = {
    unicodedata.lookup(name): septets
    for septets, table in ((2, BASIC_CHARACTER_SET_EXTENSION), (1, BASIC_CHARACTER_SET))
    for name in table.values()
    if name != "ESCAPE"
}
_PLAIN = str.maketrans(
    dict.fromkeys("‘’‚‛′´`", "'")
    | dict.fromkeys("“”„‟″«»", '"')
    | dict.fromkeys("‐‑‒–—―−", "-")
    | dict.fromkeys("\xa0\u2009\u202f\t", " ")
    | {"…": "..."}
    | dict.fromkeys("\u200c\u200d\u200e\u200f\ufe0e\ufe0f")  # in other scripts these matter
)
_INVISIBLE = str.maketrans(dict.fromkeys("\xad\u200b\u2060\ufeff"))


class Measure(Struct, frozen=True):
    encoding: Literal["GSM 03.38", "UCS-2"]
    units: int  # septets, or 16-bit units
    parts: int
    forcing_ucs2: str  # the characters that GSM 03.38 lacks


def is_gsm(text: str) -> bool:
    return all(character in _SEPTETS for character in text)


def _sizes(text: str, in_septets: bool) -> list[int]:
    if in_septets:
        return [_SEPTETS[character] for character in text]
    return [1 + (ord(character) > 0xFFFF) for character in text]


def split(text: str, *, as_ucs2: bool = False) -> list[str]:
    """A two-septet character, or a surrogate pair, is never split between parts."""
    in_septets = is_gsm(text) and not as_ucs2
    sizes = _sizes(text, in_septets)
    alone, joined = (160, 153) if in_septets else (70, 67)
    if sum(sizes) <= alone:
        return [text]
    parts, used = [""], 0
    for character, size in zip(text, sizes, strict=True):
        if used + size > joined:
            parts.append("")
            used = 0
        parts[-1] += character
        used += size
    return parts


def measure(text: str) -> Measure:
    forcing = "".join(dict.fromkeys(c for c in text if c not in _SEPTETS))
    return Measure(
        "UCS-2" if forcing else "GSM 03.38",
        sum(_sizes(text, not forcing)),
        len(split(text)),
        forcing,
    )


def length_warning(text: str) -> str | None:
    size = measure(text)
    if size.parts <= ADVISED_MOST_PARTS:
        return None
    length: str = phrase("It takes {parts} SMS.", parts=size.parts)
    if special := size.forcing_ucs2[:5]:
        length = reworded(
            f"It takes {size.parts} SMS, as {special} forces UCS-2.",
            page=phrase(
                "It takes {parts} SMS, because of the special characters {special}.",
                parts=size.parts,
                special=special,
            ),
        )
    return joined([length, phrase("Some phones cannot join more than three.")])


def with_plain_punctuation(text: str) -> str:
    """Straight quotes and hyphens, if the curly ones and dashes are all that force UCS-2.

    Zero-width spaces and soft hyphens are always dropped.
    """
    text = text.translate(_INVISIBLE)
    plain = text.translate(_PLAIN)
    return plain if plain != text and is_gsm(plain) else text
