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
from engine.sms.numbers import NumberForm
from engine.sms.segments import Alphabet, Place, decode

MAX_ID_LENGTH, MAX_NUMBER_LENGTH = 255, 32

_THE_MESSAGES_OWN = ("number_refused", "number_not_allowed", "country_not_allowed", "too_long")


class Incoming(Struct, frozen=True):
    gateway_id: str | None
    msisdn: str
    shortcode: str
    text: str
    mobile_operator: str | None
    sent_at: datetime | None
    raw: bytes
    is_incomplete: bool = False  # some of its parts never came
    number_form: NumberForm = NumberForm.UNKNOWN  # of `msisdn`
    undecoded: tuple[bytes, ...] = ()  # each part's bytes, where we had to trust a label on them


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
    undecoded = () if alphabet == "binary" else (data,)
    return replace(message, text=decode(data, alphabet), undecoded=undecoded)


class DeliveryReport(Struct, frozen=True):
    gateway_id: str | None
    reference: str | None
    msisdn: str | None
    status: Status
    reason: str | None
    reported_at: datetime | None
    raw: bytes
    unknown_status: str | None = None  # the gateway's word, if we do not know it; "" if it has none
    other_number: str | None = None  # a receipt's other address, since some centres mix them up
    number_form: NumberForm = NumberForm.UNKNOWN  # of `msisdn`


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
    CALLBACK = "callback"  # not asked for: the gateway called us with it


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
    """Not sent, and not worth trying again, unless the gateway is refusing everything."""

    reason: str
    blames_message: bool = False  # the gateway says that the fault is in its number or its length
    earlier_parts: Accepted | None = None  # of a long message, which it had taken by then


class NotSent(Struct, frozen=True):
    """Certainly not, so it is safe to try again."""


class Unknown(Struct, frozen=True):
    """It may have been sent, and charged."""

    earlier_parts: Accepted | None = None  # of a long message, which the gateway had taken


Outcome = Accepted | Refused | NotSent | Unknown


class Scope(Enum):
    GATEWAY = auto()
    SERVICE = auto()
    CALL = auto()  # this call was at fault; whether the next would be, the adapter cannot tell


class Trouble(Struct, frozen=True):
    scope: Scope
    detail: str
    waits_for_person: bool = False  # the vendor forbids trying again automatically
    is_run_of_refusals: bool = False  # the engine sets this: see `engine.outbound.refusals`


class Result(Struct, frozen=True):
    outcomes: Mapping[str, Outcome]  # for every recipient
    trouble: Trouble | None = None
    credits: Decimal | None = None


def refusal(reason: str) -> Refused:
    """Makes a refusal for a reason that the gateway gave, in our words if we have them."""
    return Refused(reason, blames_message=reason in _THE_MESSAGES_OWN)


def for_all(call: Call, outcome: Outcome, trouble: Trouble | None = None) -> Result:
    return Result(dict.fromkeys(call.recipients, outcome), trouble)
