"""The keys of a gateway with `kind = "cellsynt"`."""

from typing import Literal

from engine.errors import phrase
from engine.gateways.settings import Batch, Gateway, Traits
from engine.sms.content import Extras
from engine.sms.segments import part_count


class Cellsynt(Gateway, frozen=True, kw_only=True):
    traits = Traits(
        features=("data", "flash", "message_class", "pid"),
        most_parts=6,
        has_callbacks=True,
        allows_retries=False,
        home_country="SE",
    )

    recipients_per_call: Batch = 1
    charset: Literal["iso-8859-1", "utf-8"] = "iso-8859-1"

    def fault_in_content(self, text: str, extras: Extras | None) -> str | None:
        if extras and extras.data and part_count(text, extras) > 1:
            return phrase("Its binary messages hold at most 140 bytes, udh and data together.")
        return super().fault_in_content(text, extras)
