"""What a message's text may be."""

import re

from engine.errors import Refusal, phrase

MAX_TEXT_LENGTH = 2000

_UNSENDABLE = re.compile(r"[\x00-\x08\x0b\x0e-\x1f\x7f-\x9f\ud800-\udfff]")


def check_text(text: str) -> None:
    if not text.strip():
        raise Refusal(phrase("The text is empty."))
    if len(text) > MAX_TEXT_LENGTH:
        raise Refusal(
            phrase(
                "The text has {count} characters; the most is {most}.",
                count=len(text),
                most=MAX_TEXT_LENGTH,
            )
        )
    if found := _UNSENDABLE.search(text):
        raise Refusal(
            phrase("The text has the control character U+{code:04X}.", code=ord(found[0]))
        )


def sendable(text: str) -> str:
    """Someone else's words, made fit to be sent on."""
    return _UNSENDABLE.sub("", text)
