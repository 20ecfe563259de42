"""The keys of a gateway with `kind = "smpp"`."""

from typing import Annotated, Literal

from msgspec import Meta

from engine.errors import phrase
from engine.gateways.links.settings import Linked
from engine.gateways.settings import Line, Rate, Traits
from engine.gateways.telia.settings import HOME_COUNTRY, MOST_PARTS
from engine.sms.content import Extras
from engine.sms.segments import Alphabet, alphabet_for, coding_of, segments


class Smpp(Linked, frozen=True, kw_only=True):
    schemes = ("smpp", "smpps")
    traits = Traits(
        features=("data", "flash", "message_class", "pid"),
        most_parts=MOST_PARTS,
        can_recall=True,
        home_country=HOME_COUNTRY,
    )

    rate_per_second: Rate = 10
    window: Annotated[int, Meta(ge=1, le=300, description="a whole number from 1 to 300")] = 10
    bind: Literal["transceiver", "pair"] = "transceiver"
    system_type: Line = ""
    long_messages: Literal["udh", "payload"] = "udh"
    id_format: Literal["same", "hex_then_decimal", "decimal_then_hex"] = "same"
    default_alphabet: Literal["gsm", "latin-1", "ascii", "gsm-packed"] = "gsm"

    @property
    def default_charset(self) -> str | None:
        """The character set that data_coding 0 stands for, unless that is the GSM alphabet."""
        return None if self.default_alphabet.startswith("gsm") else self.default_alphabet

    def alphabet_for(self, text: str, extras: Extras | None) -> Alphabet:
        """Chooses how a message goes on the air. What the centre's default lacks takes UCS-2."""
        alphabet, charset = alphabet_for(text, extras), self.default_charset
        if charset and coding_of(alphabet, extras) == 0:
            return alphabet if text.encode(charset, "ignore").decode(charset) == text else "ucs2"
        return alphabet

    def part_count(self, text: str, extras: Extras | None) -> int:
        if not self.default_charset:
            return super().part_count(text, extras)
        return len(segments(text, extras, 0, self.alphabet_for(text, extras)))

    def _fault_in_name(self, sender: str) -> str | None:
        if any(ord(character) > 0xFF for character in sender):
            return phrase("The sender {sender} must be in Latin-1.", sender=repr(sender[:40]))
        return super()._fault_in_name(sender)

    @property
    def link_count(self) -> int:
        return self.connections + (self.bind == "pair")
