"""Finding a callback token in a text, wherever a caller has put it.

On its way to a log line a token may have been cut short or had its case changed, so any long enough
stretch of it gives it away.
"""

import re
from functools import lru_cache
from urllib.parse import unquote

from engine.settings import TOKENS_IN_USE

_TELLING_LENGTH = 12
_SHORTEST_INSIDE_A_WORD = 6  # anything shorter would turn up in innocent words
_WORD = re.compile(r"[A-Za-z0-9._~=+%-]+")


def hide_tokens(text: str) -> str:
    """Replaces each word that holds a token of this process, or a good part of one."""
    if not TOKENS_IN_USE:
        return text
    stretches = _stretches(frozenset(TOKENS_IN_USE))

    def hidden(found: re.Match[str]) -> str:
        word = unquote(found[0]).lower()
        is_token = any(
            each in word if len(each) >= _SHORTEST_INSIDE_A_WORD else each == word
            for each in stretches
        )
        return "***" if is_token else found[0]

    return _WORD.sub(hidden, text)


@lru_cache(maxsize=1)
def _stretches(tokens: frozenset[str]) -> set[str]:
    """In a query, a token's + is read as a space, which cuts it into pieces."""
    pieces = {
        piece
        for token in tokens
        for piece in token.split("+")
        if len(piece) >= _SHORTEST_INSIDE_A_WORD
    }
    return {
        each[start : start + _TELLING_LENGTH].lower()
        for each in tokens | pieces
        for start in range(max(len(each) - _TELLING_LENGTH, 0) + 1)
    }
