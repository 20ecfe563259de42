"""Text files as people save them: UTF-8, UTF-16 or Windows-1252, with any line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from engine.errors import Refusal, phrase

_PIECE_BYTES = 2**20
_LINE_END = re.compile(r"\r+\n|\r")


def decode(data: bytes) -> str:
    file = io.BytesIO(data)
    return "".join(pieces(file, encoding_of(file)))


def encoding_of(file: IO[bytes]) -> str:
    """Finds the encoding in which the whole file can be read, or refuses the file."""
    file.seek(0)
    encoding = _marked_encoding(file.read(200))
    line = _first_bad_line(file, encoding)
    if line is None:
        return encoding
    # Sound UTF-8 beside the bad bytes means a damaged file, not another encoding.
    has_no_utf_8 = all(piece.isascii() for piece in _decoded(file, "utf-8", "ignore"))
    if encoding == "utf-8-sig" and has_no_utf_8 and _first_bad_line(file, "cp1252") is None:
        return "cp1252"
    raise Refusal(
        phrase("Line {line} has bytes that are not text. Save the file as UTF-8.", line=line)
    )


def pieces(file: IO[bytes], encoding: str) -> Iterator[str]:
    """Gives the text a piece at a time, with every line end as a line feed."""
    held_back, is_first = "", True
    for piece in _decoded(file, encoding):
        if "\0" in piece:
            raise Refusal(phrase("This is not a text file. Save it as UTF-8."))
        text = piece.lstrip("\ufeff") if is_first else held_back + piece
        # A line feed may follow in the next piece.
        held_back, is_first = "\r" * text.endswith("\r"), False
        yield _with_line_feeds(text.removesuffix("\r"))
    yield "\n" * len(held_back)


def _with_line_feeds(text: str) -> str:
    # The pattern would take quadratic time over a long run of carriage returns.
    return _LINE_END.sub("\n", text.replace("\r" * 8, "\n" * 8))


def _marked_encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) // 4:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _first_bad_line(file: IO[bytes], encoding: str) -> int | None:
    line = 1
    try:
        for piece in _decoded(file, encoding):
            line += piece.count("\n")
    except UnicodeDecodeError as error:
        return line + error.object.count(b"\n", 0, error.start)
    return None


def _decoded(file: IO[bytes], encoding: str, errors: str = "strict") -> Iterator[str]:
    """Keeps its own place in the file, so that two readings do not disturb each other."""
    decoder, place = codecs.getincrementaldecoder(encoding)(errors), 0
    while True:
        file.seek(place)
        data = file.read(_PIECE_BYTES)
        place += len(data)
        yield decoder.decode(data, final=not data)
        if not data:
            return
