"""The keys of a gateway with `kind = "zoner"`."""

import re
from collections.abc import Iterator
from typing import Literal

from engine.errors import phrase
from engine.gateways.settings import Gateway, Interval, Line, Traits, Validity
from engine.settings import is_socket_address
from engine.sms.content import Extras
from engine.sms.parts import is_gsm, measure

CHARSET = "iso-8859-15"
_MOST_SEPTETS = 459


class Zoner(Gateway, frozen=True, kw_only=True):
    traits = Traits(takes_validity=False, home_country="FI")

    validity_minutes: Validity = 1440
    poll_seconds: Interval = 5
    transport: Literal["post", "get", "smtp"] = "post"
    mail_url: Line = ""
    mail_login: Line = ""
    mail_from: Line = ""
    mail_to: Line = ""
    mail_reply_to: Line = ""

    @property
    def secrets(self) -> list[str]:
        return ["PASSWORD", *["MAIL_PASSWORD"] * bool(self.mail_login)]

    def faults(self) -> Iterator[tuple[str, str]]:
        yield from super().faults()
        if self.transport != "smtp":
            return
        if not is_socket_address(self.mail_url, "smtp", "smtps"):
            yield (
                "mail_url",
                phrase("It must be your mail server, like smtp://mail.example.com:587."),
            )
        for key in ("mail_from", "mail_to", *["mail_reply_to"] * bool(self.mail_reply_to)):
            if not re.fullmatch(r"[A-Za-z0-9._+-]+@[A-Za-z0-9.-]+", getattr(self, key)):
                yield key, phrase("It must be a mail address, like sms@example.com.")

    def fault_in_content(self, text: str, extras: Extras | None) -> str | None:
        """It takes ISO-8859-15 and sends GSM 03.38, so a character must be in both."""
        for character in dict.fromkeys(text):
            if not (is_gsm(character) and character.encode(CHARSET, "ignore")):
                return phrase(
                    "It cannot carry the character {character}.", character=repr(character)
                )
        if (septets := measure(text).units) > _MOST_SEPTETS:
            return phrase(
                "The text counts as {length} characters, and it carries at most {most}.",
                length=septets,
                most=_MOST_SEPTETS,
            )
        return super().fault_in_content(text, extras)
