"""The delivery statuses of SMPP, and its receipt text. Telia's other interfaces pass them on."""

import re
from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct
from msgspec.structs import astuple

from billing.verdict import Status

RECALLED = "deleted"  # the reason in the report on a message that we stopped

# The standard cuts each word to seven letters. Centres also write them out, and add their own.
_DELIVERED = ("DELIVRD", "DELIVER", "DELIVERED", "DELIVERD")
_FAILURES = {
    word: reason
    for reason, words in {
        "expired": ("EXPIRED", "EXPIRD"),
        RECALLED: ("DELETED", "CANCELED", "CANCELLED"),
        "undeliverable": (
            *("UNDELIV", "UNDELIVRD", "UNDELIVERED", "UNDELIVERABLE", "NOTDELIVERED"),
            *("FAILED", "FAILURE", "DELIVERYFAILED"),
        ),
        "rejected": ("REJECTD", "REJECT", "REJECTED"),
        "no_credit": ("NOCRED", "NOCREDIT"),
    }.items()
    for word in words
}
_NOT_FINAL = ("ENROUTE", "ACCEPTD", "ACCEPTED", "UNKNOWN", "BUFFRED", "BUFFERED", "SCHEDULED")

_MOST_READ = 500
_FIELD_NAMES = ("id", "stat(?:us)?", "done[ _]?date")
# A space may follow the colon, but then the next field's name is not this one's value.
_FIELD = r"(?i)(?:^|\s){name}:(?: (?!submit |done |[a-z_]+:))?([!-~]{{1,255}})"
_STARTS_WITH_A_FIELD = re.compile(r"(?i)\s*(id|sub|stat|status):")


class Receipt(Struct, frozen=True):
    id: str
    state: str
    done: str


def status_of(state: str) -> tuple[Status, str | None]:
    """Gives what a status word means and, for a failure, the reason."""
    word = _letters(state)
    if word in _DELIVERED:
        return Status.DELIVERED, None
    return (Status.FAILED, _FAILURES[word]) if word in _FAILURES else (Status.PENDING, None)


def if_unknown(state: str) -> str | None:
    """Gives the word back if we do not know it, for a report's `unknown_status`."""
    word = _letters(state)
    return None if word in _DELIVERED or word in _FAILURES or word in _NOT_FINAL else state


def _letters(state: str) -> str:
    return re.sub(r"[^A-Z]", "", state[:64].upper())


def receipt_in(text: str) -> Receipt:
    """Reads the fields before `text:`, which quotes our message. One that is missing is empty."""
    fields = re.split(r"(?i)(?:^|\s)text:", text[:_MOST_READ], maxsplit=1)[0]
    return Receipt(*(next(iter(_values(name, fields)), "") for name in _FIELD_NAMES))


def receipt_in_any_order(text: str) -> Receipt:
    """Also reads the fields that some centres put after `text:`.

    The quoted message may look like a field too. So a field before it holds, and of those after
    it, the last.
    """
    before = astuple(receipt_in(text))
    last = ((_values(name, text[:_MOST_READ]) or [""])[-1] for name in _FIELD_NAMES)
    return Receipt(*(first or second for first, second in zip(before, last, strict=True)))


def looks_like_receipt(text: str) -> bool:
    """Tells a receipt that is not marked as one from a person's text."""
    if not _STARTS_WITH_A_FIELD.match(text):
        return False
    said = receipt_in_any_order(text)
    return bool(said.id and said.state and (said.done or if_unknown(said.state) is None))


def _values(name: str, text: str) -> list[str]:
    return re.findall(_FIELD.format(name=name), text)


def local_time(stamp: str, zone: str, first: Literal["year", "day"] = "year") -> datetime | None:
    """From two digits each for the date, the hour, the minute and maybe the second."""
    if not re.fullmatch(r"[0-9]{10}([0-9]{2})?", stamp):
        return None
    year, month, day, hour, minute, second = (
        int(stamp[at : at + 2] or 0) for at in range(0, 12, 2)
    )
    if first == "day":
        year, day = day, year
    try:
        return datetime(2000 + year, month, day, hour, minute, second, tzinfo=ZoneInfo(zone))
    except ValueError:
        return None
