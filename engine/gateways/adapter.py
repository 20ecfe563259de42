"""What the engine and a gateway's adapter say to each other.

An adapter classifies what happened; the engine decides what follows.
"""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from enum import Enum, StrEnum, auto

from msgspec import Struct
from msgspec.structs import replace

from billing.verdict import Status
from engine.sms.content import Extras
from engine.sms.segments import Alphabet, Place, decode

MAX_ID_LENGTH, MAX_NUMBER_LENGTH = 255, 32


class Incoming(Struct, frozen=True):
    gateway_id: str | None
    msisdn: str
    shortcode: str
    text: str
    mobile_operator: str | None
    sent_at: datetime | None
    raw: bytes
    is_incomplete: bool = False  # some of its parts never came


class Part(Struct, frozen=True):
    """Of a long incoming message. A character may be split between two."""

    message: Incoming  # all but its text
    place: Place
    data: bytes
    alphabet: Alphabet


def whole_or_part(
    message: Incoming, place: Place | None, data: bytes, alphabet: Alphabet
) -> Incoming | Part:
    if place:
        return Part(message, place, data, alphabet)
    return replace(message, text=decode(data, alphabet))


class DeliveryReport(Struct, frozen=True):
    gateway_id: str | None
    reference: str | None
    msisdn: str | None
    status: Status
    reason: str | None
    reported_at: datetime | None
    raw: bytes


class Balance(Struct, frozen=True):
    credits: Decimal


class Unreadable(Struct, frozen=True):
    raw: bytes
    why: str


Item = Incoming | Part | DeliveryReport | Balance | Unreadable


class Subject(StrEnum):
    MESSAGES = "messages"
    LATEST = "latest"  # messages that were handed over already, in case we lost any
    REPORTS = "reports"
    CREDITS = "credits"
    FRAME = "frame"  # not asked for: it came over a connection


class Question(Struct, frozen=True):
    subject: Subject
    about: tuple[str, ...] = ()  # numbers, or ids of messages
    every_seconds: int = 0
    page_size: int | None = None  # after a full page, there may be more


class Handover(Struct, frozen=True):
    """An answer as it came. With trouble, it is as much of one as did come."""

    raw: bytes
    trouble: str | None = None


class Checked(Struct, frozen=True):
    is_sound: bool
    text: str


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
    valid_until: datetime
    start_by: datetime  # consent was checked for now, and after this a STOP may have come
    extras: Extras | None = None
    deliver_at: datetime | None = None  # for the gateway to hold it until; never for a paid one


class Accepted(Struct, frozen=True):
    ids: tuple[str, ...]
    read_as: str | None = None  # the number it will go to, if not the one we gave
    are_shared: bool = False  # the ids are the whole call's, and nobody knows which are whose
    spellings: tuple[str, ...] = ()  # the ids as the gateway wrote them, where we match by others


class Sent(Struct, frozen=True):
    """A part that the gateway has."""

    id: str
    msisdn: str
    sender: str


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
