"""What the engine and a gateway's adapter say to each other.

An adapter classifies what happened; the engine decides what follows.
"""

from collections.abc import Callable, Mapping
from datetime import datetime
from decimal import Decimal
from enum import Enum, auto
from typing import Any, Protocol

from msgspec import Struct

from billing.verdict import Status
from engine.gateways.settings import Gateway
from engine.sms.content import Extras


class Incoming(Struct, frozen=True):
    gateway_id: str | None
    msisdn: str
    shortcode: str
    text: str
    mobile_operator: str | None
    sent_at: datetime | None
    raw: bytes


class DeliveryReport(Struct, frozen=True):
    gateway_id: str | None
    reference: str | None
    msisdn: str | None
    status: Status
    reason: str | None
    reported_at: datetime | None
    raw: bytes


class Reply(Struct, frozen=True):
    text: str
    price_cents: int | None  # None: replies on this shortcode cannot charge
    own_vat_basis_points: int | None
    reference: str
    extras: Extras | None = None


class HttpAnswer(Struct, frozen=True):
    status: int
    headers: tuple[tuple[str, str], ...] = ()
    body: bytes = b""


class Call(Struct, frozen=True, kw_only=True):
    """One text to one or more recipients."""

    recipients: tuple[str, ...] = ()
    sender: str
    text: str
    price_cents: int
    service: str
    report_url: str = ""
    validity_minutes: int
    extras: Extras | None = None
    deliver_at: datetime | None = None  # for the gateway to hold it until; never for a paid one


class Accepted(Struct, frozen=True):
    ids: tuple[str, ...]
    read_as: str | None = None  # the number it will go to, if not the one we gave


class Refused(Struct, frozen=True):
    """For good."""

    reason: str


class NotSent(Struct, frozen=True):
    """Certainly not, so it is safe to try again."""


class Unknown(Struct, frozen=True):
    """It may have been sent, and charged."""


Outcome = Accepted | Refused | NotSent | Unknown


class Scope(Enum):
    GATEWAY = auto()
    SERVICE = auto()
    CALL = auto()  # this call was at fault; whether the next would be, the adapter cannot tell


class Trouble(Struct, frozen=True):
    scope: Scope
    detail: str


class Result(Struct, frozen=True):
    outcomes: Mapping[str, Outcome]  # for every recipient
    trouble: Trouble | None = None
    credits: Decimal | None = None


def for_all(call: Call, outcome: Outcome, trouble: Trouble | None = None) -> Result:
    return Result(dict.fromkeys(call.recipients, outcome), trouble)


class Callbacks(Protocol):
    def read_message(self, query: bytes) -> Incoming:
        """Raises Refusal, naming the field at fault."""

    def read_report(self, query: bytes) -> DeliveryReport:
        """Never refuses: a report is not sent twice."""

    def answer(self, reply: Reply, report_url: str) -> HttpAnswer: ...


class Client(Protocol):
    async def send(self, call: Call) -> Result: ...

    async def close(self) -> None: ...


class Kind(Struct, frozen=True):
    settings: type[Gateway]
    callbacks: Callable[[Any], Callbacks]  # from its settings
    client: Callable[[Any, str], Client]  # from its settings and password
    max_recipients: int
