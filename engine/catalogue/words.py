"""Splitting a text into words that compare equal however they were typed."""

import re
import unicodedata
from functools import lru_cache

_INVISIBLE = (
    "\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\xad\u034f\u061c\u180e\u200b-\u200f\u202a-\u202e"
    "\u2060-\u206f\u3164\ufe00-\ufe0f\ufeff"
)
_BLANKS = re.compile(f"[{_INVISIBLE}]")
_CHUNK = re.compile(r"[^\s,;!?]+")
_BETWEEN = re.compile(rf"^(?:[\s,;:!?{_INVISIBLE}]|[.–—-]+(?=\s|$))+")
_LONGEST_WORD = 200  # nothing longer can match, so nothing longer is worth folding


def words_of(text: str) -> tuple[tuple[str, ...], list[int]]:
    """Each word's key, and where in the text it ends."""
    keys, ends = [], []
    for chunk in _CHUNK.finditer(text):
        if key := _key(chunk[0][:_LONGEST_WORD]):
            keys.append(key)
            ends.append(chunk.end())
    return tuple(keys), ends


def keys_of(text: str) -> tuple[str, ...]:
    return words_of(text)[0]


def spaced(text: str) -> str:
    """The other reading of an invisible character: as a space, not as nothing."""
    return _BLANKS.sub(" ", text)


def loose_keys(keys: tuple[str, ...]) -> tuple[str, ...]:
    """Split further, at anything but a letter or digit: `Stop.Kiitos`, `STOP🙏`, `STOP-HORO`.

    After the first word a hyphen still joins, so that `RADIO non-stop` stops nothing.
    """
    if all(map(str.isalnum, keys)):
        return keys
    return tuple(
        piece
        for index, key in enumerate(keys)
        for piece in "".join(
            c if unicodedata.category(c)[0] in "LNM" or (c == "-" and index) else " " for c in key
        ).split()
    )


def rest_after(text: str, end: int) -> str:
    """What follows a keyword, as it was typed, less spare space and the punctuation between."""
    rest = _BETWEEN.sub("", text[end:], 1)
    return " ".join(rest[: len(spaced(rest).rstrip())].split())


@lru_cache(maxsize=4096)
def _key(chunk: str) -> str:
    if chunk.isascii() and chunk.isalnum():
        return chunk.lower()
    visible = _BLANKS.sub("", chunk)
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold())
    marks = {c for c in folded if unicodedata.category(c)[0] in "PZ" or c in "<>`´^~|=+"}
    return folded.strip("".join(marks))
