"""The keys of a gateway with `kind = "smpp"`."""

from typing import Annotated, Literal

from msgspec import Meta

from engine.gateways.links.settings import Linked
from engine.gateways.settings import Line, Rate, Traits
from engine.gateways.telia.settings import MOST_PARTS


class Smpp(Linked, frozen=True, kw_only=True):
    schemes = ("smpp", "smpps")
    traits = Traits(
        features=("data", "flash", "message_class", "pid"), most_parts=MOST_PARTS, can_recall=True
    )

    rate_per_second: Rate = 10
    window: Annotated[int, Meta(ge=1, le=300, description="a whole number from 1 to 300")] = 10
    bind: Literal["transceiver", "pair"] = "transceiver"
    system_type: Line = ""
    long_messages: Literal["udh", "payload"] = "udh"
    id_format: Literal["same", "hex_then_decimal", "decimal_then_hex"] = "same"

    def _fault_in_name(self, sender: str) -> str | None:
        if any(ord(character) > 0xFF for character in sender):
            return f"The sender {sender[:40]!r} must be in Latin-1."
        return super()._fault_in_name(sender)

    @property
    def link_count(self) -> int:
        return self.connections + (self.bind == "pair")
