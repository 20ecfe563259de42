"""Placeholders in replies. What fills one is never read for placeholders again."""

import re
from collections.abc import Collection, Iterator, Mapping

from engine.errors import suggestion
from engine.sms.text import sendable

OF_SHORTCODE = ("shortcode", "helpline")
OF_SERVICE = (*OF_SHORTCODE, "keyword", "price")
OF_CHANNEL = (*OF_SERVICE, "terms")
OF_REMINDER = (*OF_CHANNEL, "spent")
OF_KEYWORD = (*OF_SERVICE, "args")

_PIECE = re.compile(r"\{\{|\}\}|\{([^{}]*)\}|[{}]")


def render(template: str, values: Mapping[str, str]) -> str:
    """The catalogue's checks have let through nothing but plain names and doubled braces."""
    return sendable(template.format_map(values)).strip()


def template_faults(template: str, known: Collection[str]) -> Iterator[str]:
    for piece in _PIECE.finditer(template):
        if piece[1] is not None and piece[1] not in known:
            yield f"There is no placeholder {piece[0][:40]} here. {suggestion(piece[1], known)}"
        elif len(piece[0]) == 1:
            yield f'A "{piece[0]}" stands alone. To send one, write it twice.'
