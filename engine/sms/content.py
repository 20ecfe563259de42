"""Messages that are more than a text: binary, WAP push and bookmark, flash and other classes."""

import re
from typing import Any, Literal

import msgspec
from msgspec import Struct

from engine.errors import Refusal, phrase
from engine.sms.text import check_text

MAX_DATA_BYTES, MAX_UDH_BYTES, MAX_URL_LENGTH = 1024, 100, 500

MessageType = Literal["text", "binary", "wap_push", "bookmark"]


class Extras(Struct, frozen=True, kw_only=True, omit_defaults=True):
    udh: str = ""  # hex, with its length byte
    data: str = ""  # hex
    wap_url: str = ""
    bookmark_url: str = ""
    flash: bool = False
    message_class: int | None = None
    pid: str = ""  # the protocol identifier, in hex

    @property
    def wanted_class(self) -> int | None:
        return 0 if self.flash else self.message_class


class Fetched(Struct, frozen=True):
    """What a content server gave, or why it gave nothing."""

    text: str = ""
    extras: Extras | None = None
    price_cents: int | None = None
    failure: str | None = None
    report_url: str | None = None  # where a script wants the reply's delivery reports
    why_no_reports: str | None = None  # if it named an address that we may not call


def extras_of(source: object) -> Extras | None:
    """From anything that has some of the same fields. None for a plain text."""
    given = {name: getattr(source, name, None) for name in Extras.__struct_fields__}
    wanted: dict[str, Any] = {
        name: value for name, value in given.items() if value or type(value) is int
    }
    return Extras(**wanted) if wanted else None


def type_of(extras: Extras | None) -> MessageType:
    if extras is None:
        return "text"
    if extras.udh or extras.data:
        return "binary"
    return "wap_push" if extras.wap_url else "bookmark" if extras.bookmark_url else "text"


def features_of(extras: Extras | None) -> list[str]:
    """What a gateway must be able to do for it, each by the field that asks for it."""
    if extras is None:
        return []
    asked = [name for name in ("data", "wap_url", "bookmark_url", "pid") if getattr(extras, name)]
    if extras.wanted_class is not None:
        asked.append("message_class" if extras.wanted_class else "flash")
    return asked


def to_json(extras: Extras | None) -> str | None:
    return msgspec.json.encode(extras).decode() if extras else None


def from_json(stored: str | None) -> Extras | None:
    return msgspec.json.decode(stored, type=Extras) if stored else None


def check_content(text: str, extras: Extras | None) -> None:
    extras = extras or Extras()
    links = [link for link in (extras.wap_url, extras.bookmark_url) if link]
    if len(links) + bool(extras.udh or extras.data) > 1:
        raise Refusal(phrase("Give only one of wap_url, bookmark_url and binary udh and data."))
    if extras.message_class not in ((None, 0) if extras.flash else (None, 0, 1, 2, 3)):
        raise Refusal(phrase("message_class must be from 0 to 3, and flash means class 0."))
    if extras.pid and not re.fullmatch(r"[0-9A-Fa-f]{2}", extras.pid):
        raise Refusal(phrase("pid must be one byte, written in hex."))
    if type_of(extras) == "binary":
        if text:
            raise Refusal(phrase("A binary message has udh and data, and no text."))
        header = _hex("udh", extras.udh, MAX_UDH_BYTES)
        _hex("data", extras.data, MAX_DATA_BYTES)
        if header[0] != len(header) - 1:
            raise Refusal(
                phrase(
                    "udh must begin with the length of the rest: {size:02X}.", size=len(header) - 1
                )
            )
        return
    check_text(text)
    if links and not re.fullmatch(rf"https?://[!-~]{{1,{MAX_URL_LENGTH}}}", links[0]):
        raise Refusal(
            phrase(
                "A link must be an http or https address of up to {most} characters.",
                most=MAX_URL_LENGTH,
            )
        )


def _hex(name: str, text: str, most_bytes: int) -> bytes:
    if not re.fullmatch(rf"(?:[0-9A-Fa-f]{{2}}){{1,{most_bytes}}}", text):
        raise Refusal(
            phrase(
                "{name} must be 1 to {most_bytes} bytes, written in hex.",
                name=name,
                most_bytes=most_bytes,
            )
        )
    return bytes.fromhex(text)


def binary_parts(text: str, extras: Extras) -> int:
    """For a link it is an estimate: the gateway does the encoding."""
    link = extras.wap_url or extras.bookmark_url
    header = 7 if link else len(extras.udh) // 2
    data = len(text.encode()) + len(link) + 20 if link else len(extras.data) // 2
    return 1 if header + data <= 140 else -(-data // (140 - header - 5))
