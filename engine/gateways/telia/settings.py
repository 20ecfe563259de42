"""The keys of Telia's gateways, and the rules that all four of its interfaces share."""

import re
import zoneinfo
from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from engine.errors import phrase
from engine.gateways.settings import Batch, Country, Gateway, Interval, Line, Rate, Timeout, Traits
from engine.sms.content import Extras
from engine.sms.parts import measure

MOST_PARTS, HOME_COUNTRY = 10, "EE"
_REQUEST_SECONDS = 30  # a request may hold what the account's rate carries in this time

Week = Annotated[int, Meta(ge=1, le=10080, description="whole minutes, from 1 to 10080")]


class Telia(Gateway, frozen=True, kw_only=True):
    validity_minutes: Week = 10080
    rate_per_second: Rate = 20
    timezone: Line = "Europe/Tallinn"

    def faults(self) -> Iterator[tuple[str, str]]:
        yield from super().faults()
        try:
            zoneinfo.ZoneInfo(self.timezone)
        except (ValueError, KeyError, OSError):
            yield "timezone", phrase("There is no such time zone.")

    def _fault_in_name(self, sender: str) -> str | None:
        size = measure(sender[:12])
        is_plain = sender.isprintable() and sender == sender.strip() and not sender.isdigit()
        if is_plain and not size.forcing_ucs2 and 1 <= size.units == len(sender) <= 11:
            return None
        return phrase(
            "The sender {sender} must be a number, or up to 11 characters of the GSM "
            "alphabet, which has ä, ö and ü but not õ.",
            sender=repr(sender[:40]),
        )


class TeliaHttp(Telia, frozen=True, kw_only=True):
    country: Country = HOME_COUNTRY
    timeout_seconds: Timeout = 2 * _REQUEST_SECONDS
    poll_seconds: Interval = 5


class TeliaRest(TeliaHttp, frozen=True, kw_only=True):
    traits = Traits(
        features=("flash",),
        most_parts=MOST_PARTS,
        can_recall=True,
        takes_validity=False,
        rate_window_seconds=_REQUEST_SECONDS,
    )

    recipients_per_call: Batch = 600
    reports: Literal["all", "by_id", "none"] = "all"


class TeliaSoap(TeliaHttp, frozen=True, kw_only=True):
    traits = Traits(
        features=("flash",),
        most_parts=MOST_PARTS,
        takes_validity=False,
        rate_window_seconds=_REQUEST_SECONDS,
    )

    recipients_per_call: Batch = 1
    reports: Literal["all", "none"] = "all"
    notification_type: Annotated[int, Meta(ge=0, le=7, description="a number from 0 to 7")] = 7
    unicode_methods: bool = False

    def fault_in_content(self, text: str, extras: Extras | None) -> str | None:
        if found := re.search("[\f\ufffe\uffff]", text):
            code = f"{ord(found[0]):04X}"
            return phrase("XML cannot carry the character U+{code}.", code=code)
        return super().fault_in_content(text, extras)
