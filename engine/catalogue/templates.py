"""Placeholders in replies. What fills one is never read for placeholders again."""

import re
from collections.abc import Collection, Iterator, Mapping

from engine.catalogue.model import Channel, Keyword, Schedule
from engine.errors import joined, phrase, suggestion
from engine.sms.text import sendable

OF_SHORTCODE = ("shortcode", "helpline")
OF_SERVICE = (*OF_SHORTCODE, "keyword", "price")
OF_CHANNEL = (*OF_SERVICE, "terms")
OF_REMINDER = (*OF_CHANNEL, "spent")
OF_KEYWORD = (*OF_SERVICE, "args")

_PIECE = re.compile(r"\{\{|\}\}|\{([^{}]*)\}|[{}]")


def placeholders_in(item: object, key: str) -> tuple[str, ...]:
    """Those that work in this text of a keyword, a channel, a schedule or a shortcode."""
    match item:
        case Keyword() if key in ("reply", "replies"):
            return (*OF_KEYWORD, *["code"] * bool(item.code_pool), *["option"] * bool(item.options))
        case Keyword():
            return OF_KEYWORD
        case Channel() | Schedule():
            return OF_REMINDER if key == "reminder" else OF_CHANNEL
    return OF_SHORTCODE


def render(template: str, values: Mapping[str, str]) -> str:
    """The catalogue's checks have let through nothing but plain names and doubled braces."""
    return sendable(template.format_map(values)).strip()


def template_faults(template: str, known: Collection[str]) -> Iterator[str]:
    for piece in _PIECE.finditer(template):
        if piece[1] is not None and piece[1] not in known:
            unknown = phrase("There is no placeholder {given} here.", given=piece[0][:40])
            yield joined([unknown, suggestion(piece[1], known)])
        elif len(piece[0]) == 1:
            yield phrase('A "{brace}" stands alone. To send one, write it twice.', brace=piece[0])


def defused(template: str, known: Collection[str]) -> str:
    """A template that is still being typed, with whatever is at fault in it made plain text."""

    def keep_or_escape(piece: re.Match[str]) -> str:
        if piece[0] in ("{{", "}}") or piece[1] in known:
            return piece[0]
        return piece[0].replace("{", "{{").replace("}", "}}")

    return _PIECE.sub(keep_or_escape, template)
