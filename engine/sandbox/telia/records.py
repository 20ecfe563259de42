"""What the platform behind REST and SOAP keeps of a message."""

from datetime import datetime
from enum import IntFlag
from zoneinfo import ZoneInfo

from msgspec import Struct

from engine.sandbox import carrier
from engine.sandbox.network import Sms

ZONE = ZoneInfo("Europe/Tallinn")
WAITING, UNLISTED_STATUS = "ENROUTE", "HANDSET"
_ERROR_CODES = {"DELIVRD": 0, "UNDELIV": 1, WAITING: 27, "EXPIRED": 27, "DELETED": 61}


class Notice(IntFlag):
    """The bits of `notificationType`."""

    NONE = 0
    DELIVERED = 1
    FAILED = 2
    BUFFERED = 4
    ALL = 7


class Order(Struct, frozen=True):
    sender: str
    recipient: str
    text: str
    is_flash: bool
    notices: Notice
    forces_unicode: bool = False

    @property
    def msisdn(self) -> str:
        is_national = self.recipient.startswith("5") and len(self.recipient) <= 8
        return f"372{self.recipient}" if is_national else self.recipient

    @property
    def is_unicode(self) -> bool:
        return self.forces_unicode or not carrier.is_gsm(self.text)

    @property
    def texts(self) -> list[str]:
        return carrier.split(self.text, self.is_unicode)


class Part(Struct):
    id: str
    text: str
    order: Order
    sms: Sms
    status: str | None = None  # None: the operator has said nothing


class Report(Struct, frozen=True):
    part: Part
    status: str
    at: datetime
    recipient: str = ""  # as the report writes it
    is_renamed: bool = False

    @property
    def word(self) -> str:
        return UNLISTED_STATUS if self.is_renamed else self.status

    @property
    def error_code(self) -> int:
        return _ERROR_CODES[self.status]

    @property
    def notice(self) -> Notice:
        kinds = {"DELIVRD": Notice.DELIVERED, WAITING: Notice.BUFFERED}
        return kinds.get(self.status, Notice.FAILED)


class Incoming(Struct):
    msisdn: str
    sms: Sms
    times_handed: int = 0


def stamp(moment: datetime, layout: str = "%y%m%d%H%M%S") -> str:
    return moment.astimezone(ZONE).strftime(layout)
