"""A gateway's callback as text that is safe to show: nothing unseen in it, and no secret."""

import re
from collections.abc import Collection
from contextlib import suppress
from urllib.parse import quote, quote_plus

from engine.core import Core
from engine.errors import Refusal
from engine.runtime.secret_words import hide_tokens

_HIDDEN = "***"
_SHORTEST_SECRET = 4  # anything shorter would turn up in numbers and ids

# A field whose name says that it is a secret: in a query, in JSON or in XML.
_NAME = r"[\w.:-]{0,30}(?:pass(?:word|wd)?|pwd|pw|secret|token|key|auth|sig(?:nature)?)"
_SECRET_FIELDS = [
    re.compile(each, re.IGNORECASE)
    for each in (rf"((?:^|[&?;\n]){_NAME}=)[^&\n]+", rf'("{_NAME}"\s*:\s*")(?:[^"\\]|\\.)+')
] + [re.compile(rf"(<{_NAME}(?:\s[^<>]{{0,200}})?>)[^<]+", re.IGNORECASE)]


def secrets_of(core: Core) -> list[bytes]:
    """Every gateway's password and tokens, in each way that a callback may spell them."""
    secrets: list[str] = []
    for name in core.revision.catalogue.gateways:
        with suppress(Refusal):  # its file cannot be read, and so it is not in use
            secrets.append(core.settings.gateway_secret(name, "PASSWORD"))
        with suppress(Refusal):
            secrets += core.settings.tokens(name)
    spellings = {
        spelling
        for secret in secrets
        if len(secret) >= _SHORTEST_SECRET
        for raw in (secret.encode(), secret.encode("cp1252", "replace"))
        for spelling in (
            raw,
            *(each.encode() for each in (quote(raw, ""), quote_plus(raw), raw.hex())),
        )
    }
    return sorted(spellings, key=len, reverse=True)


def readable(raw: bytes, secrets: Collection[bytes]) -> str | None:
    """Bytes that are no text, and characters that do not show, are written as escapes.

    None if the callback is no longer kept.
    """
    if not raw:
        return None
    for secret in secrets:
        raw = re.sub(re.escape(secret), _HIDDEN.encode(), raw, flags=re.IGNORECASE)
    text = raw.decode("utf-8", "backslashreplace")
    for field in _SECRET_FIELDS:
        text = field.sub(rf"\1{_HIDDEN}", text)
    return "".join(
        each if each.isprintable() or each == "\n" else each.encode("unicode_escape").decode()
        for each in hide_tokens(text)
    )
