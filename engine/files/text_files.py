"""Text files as people save them: UTF-8, UTF-16 or Windows-1252, with any line ends."""

import codecs
import re

from engine.errors import Refusal


def decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        # Sound UTF-8 beside the bad bytes means a damaged file, not another encoding.
        text = data.decode("cp1252", "replace")
        if (
            encoding != "utf-8-sig"
            or "\ufffd" in text
            or not data.decode("utf-8", "ignore").isascii()
        ):
            line = data.count(b"\n", 0, error.start) + 1
            raise Refusal(
                f"Line {line} has bytes that are not text. Save the file as UTF-8."
            ) from None
    if "\0" in text:
        raise Refusal("This is not a text file. Save it as UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff")
