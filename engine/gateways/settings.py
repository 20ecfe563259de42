"""The keys that every `[gateways.NAME]` table has, and what a gateway can carry.

A vendor's own settings extend these.
"""

import re
from collections.abc import Iterator
from typing import Annotated, ClassVar

import phonenumbers
from msgspec import Meta, Struct

from engine.errors import Refusal, phrase
from engine.settings import LockedSecret, Settings, is_web_address, missing_secrets, secret_variable
from engine.sms.content import Extras, features_of
from engine.sms.numbers import SenderType, sender_digits, sender_type
from engine.sms.segments import part_count

Line = Annotated[
    str,
    Meta(pattern=r"\A[^\x00-\x1f\x7f]{0,255}\Z", description="one line of up to 255 characters"),
]
Validity = Annotated[int, Meta(ge=1, le=4320, description="whole minutes, from 1 to 4320")]
Networks = Annotated[
    tuple[Line, ...],
    Meta(min_length=1, max_length=200, description='a list of 1 to 200, like ["10.0.0.0/24"]'),
]
Connections = Annotated[int, Meta(ge=1, le=32, description="a whole number from 1 to 32")]
Timeout = Annotated[float, Meta(ge=0.1, le=120, description="from 0.1 to 120")]
Rate = Annotated[int, Meta(ge=0, le=100_000, description="a whole number; 0 for no limit")]
Interval = Annotated[int, Meta(ge=1, le=3600, description="whole seconds, from 1 to 3600")]
Batch = Annotated[int, Meta(ge=1, le=600, description="a whole number from 1 to 600")]
Country = Annotated[
    str, Meta(pattern=r"\A([A-Z]{2})?\Z", description='a country\'s two letters, like "EE"')
]


class Traits(Struct, frozen=True, kw_only=True):
    features: tuple[str, ...] = ()  # what it carries besides plain text: see `features_of`
    most_parts: int = 255
    can_charge: bool = False
    has_callbacks: bool = False
    replies_in_answer: bool = False  # to the callback; otherwise a reply is queued
    holds_messages: bool = False  # until a time that we give
    can_recall: bool = False
    takes_validity: bool = True  # otherwise it is always the gateway's `validity_minutes`
    rate_window_seconds: int = 1
    allows_retries: bool = True  # of a message that it has refused, without a person's word
    ids_begin_with_number: bool = False  # the recipient's, and then a colon
    home_country: str = ""  # where the vendor's national numbers belong, if nothing else says


class Gateway(Struct, frozen=True, kw_only=True):
    traits: ClassVar[Traits] = Traits()

    kind: str
    url: Line
    login: Line
    allow_from: Networks = ("127.0.0.0/8", "::1/128")
    connections: Connections = 4
    timeout_seconds: Timeout = 30
    validity_minutes: Validity = 4320
    report_grace_minutes: Annotated[
        int, Meta(ge=0, le=10080, description="whole minutes, from 0 to 10080")
    ] = 60
    low_credits: Annotated[int, Meta(ge=0, le=10**12, description="a whole number")] = 100
    outage_wait_seconds: Annotated[
        int, Meta(ge=0, le=86400, description="whole seconds, from 0 to 86400")
    ] = 300
    rate_per_second: Rate = 0
    same_text_and_time_is_repeat: bool = False
    country: Country = ""
    senders: Annotated[
        tuple[Line, ...], Meta(max_length=200, description='a list of up to 200, like ["Acme"]')
    ] = ()

    @property
    def free_service(self) -> str | None:
        """The vendor's service that carries free messages; None if this account has none."""
        return ""

    @property
    def reports_on_each_part(self) -> bool:
        return True

    @property
    def secrets(self) -> list[str]:
        """The ends of their variables' names."""
        return ["PASSWORD", *["TOKEN"] * self.traits.has_callbacks]

    def check_secrets(self, name: str, settings: Settings) -> None:
        """Raises Refusal, naming every variable that is missing or wrong."""
        missing = [each for each in self.secrets if not settings.gateway_secret(name, each)]
        if any(settings.is_locked(name, each) for each in missing):
            raise LockedSecret(settings.why_locked(name))
        if missing:
            raise missing_secrets([secret_variable(name, each) for each in missing])
        if re.search(r"[\x00-\x1f]", settings.gateway_secret(name, "PASSWORD")):
            raise Refusal(
                phrase(
                    "{variable} has a line break or another control character in it.",
                    variable=secret_variable(name, "PASSWORD"),
                )
            )
        if self.traits.has_callbacks:
            settings.tokens(name)

    def faults(self) -> Iterator[tuple[str, str]]:
        """What types cannot say: each a key and its trouble."""
        if fault := self._fault_in_url():
            yield "url", fault
        if not self.login.strip():
            yield "login", phrase("It is empty.")
        if self.country and self.country not in phonenumbers.SUPPORTED_REGIONS:
            yield "country", phrase("There is no such country.")
        for sender in self.senders:
            if fault := self.fault_in_sender(sender):
                yield "senders", fault

    def can_address(self, msisdn: str | None) -> bool:
        """A message may come from a name, which no reply can reach."""
        return bool(msisdn and msisdn.isascii() and msisdn.isdecimal() and len(msisdn) <= 15)

    def part_count(self, text: str, extras: Extras | None) -> int:
        """Counts the SMS that a message takes through this gateway."""
        return part_count(text, extras)

    def fault_in(self, sender: str, text: str, extras: Extras | None) -> str | None:
        """Why it cannot carry this message, if it cannot."""
        return self.fault_in_sender(sender) or self.fault_in_content(text, extras)

    def fault_in_sender(self, sender: str) -> str | None:
        if self.senders and sender_digits(sender) not in map(sender_digits, self.senders):
            return phrase("The sender {sender} is not among its senders.", sender=repr(sender[:40]))
        is_name = sender_type(sender) is SenderType.ALPHANUMERIC
        return self._fault_in_name(sender) if is_name else None

    def fault_in_content(self, text: str, extras: Extras | None) -> str | None:
        if lacking := [each for each in features_of(extras) if each not in self.traits.features]:
            return phrase("It cannot send a message with {feature}.", feature=lacking[0])
        if (parts := self.part_count(text, extras)) > self.traits.most_parts:
            return phrase(
                "The message takes {parts} SMS, and it joins at most {most}.",
                parts=parts,
                most=self.traits.most_parts,
            )
        return None

    def _fault_in_name(self, sender: str) -> str | None:
        if re.fullmatch(r"[A-Za-z0-9]{1,11}", sender):
            return None
        return phrase(
            "The sender {sender} must be a number, or up to 11 letters (A–Z) and digits.",
            sender=repr(sender[:40]),
        )

    def _fault_in_url(self) -> str | None:
        if is_web_address(self.url):
            return None
        return phrase("It must be an http or https address, with no query or password in it.")
