"""Query strings, read as bytes and decoded in the gateway's own character set."""

import codecs
from collections.abc import Mapping
from urllib.parse import unquote_to_bytes

from engine.errors import Refusal
from engine.gateways.adapter import MAX_NUMBER_LENGTH
from engine.sms.numbers import as_given


def _as_latin_1(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("piippu-latin-1", _as_latin_1)


def decode(raw: bytes, charset: str) -> str:
    """Never fails, and never yields NUL, which PostgreSQL's text cannot hold."""
    errors = "replace" if charset == "utf-8" else "piippu-latin-1"
    return raw.decode(charset, errors).replace("\0", " ")


def parameters(query: bytes, charset: str) -> dict[str, str]:
    """An empty value counts as absent. Of two values the first holds."""
    found: dict[str, str] = {}
    is_plain = query.isascii() and b"\0" not in query
    for pair in reversed(query.decode("latin-1").replace("+", " ").split("&")):
        name, _, value = pair.partition("=")
        if value:
            found[name] = value if is_plain and "%" not in value else _unquoted(value, charset)
    return found


def _unquoted(value: str, charset: str) -> str:
    return decode(unquote_to_bytes(value.encode("latin-1")), charset)


def required_number(given: Mapping[str, str], name: str) -> str:
    number = as_given(given.get(name, ""))
    if not number:
        raise Refusal(f"{name} is missing.")
    if len(number) > MAX_NUMBER_LENGTH:
        raise Refusal(f"{name} is longer than {MAX_NUMBER_LENGTH} characters.")
    return number


def optional_number(text: str) -> str | None:
    """One that is too long is cut, to a length at which it matches nobody."""
    return as_given(text)[: MAX_NUMBER_LENGTH + 1] or None
